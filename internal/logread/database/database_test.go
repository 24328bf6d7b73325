package database_test

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/database"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestEncoding(t *testing.T) {
	dir := t.TempDir()
	st.Check(t, os.CopyFS(dir, os.DirFS("../../../testdata/frozen/v1/db-clubcard")))
	s, data, err := database.Load(dir)
	st.Check(t, err)
	if s.Bundle.Release.Number != 3 || len(s.View.Layers) != 3 {
		t.Fatalf("release %d in %d layers, want 3 in 3", s.Bundle.Release.Number, len(s.View.Layers))
	}
	if !bytes.Equal(s.Marshal(), data) {
		t.Error("the state does not encode as the file that it came from")
	}

	load := func(data []byte) error {
		st.Check(t, os.WriteFile(database.Path(dir), data, 0o644))
		_, _, err := database.Load(dir)
		return err
	}
	for size := 1; size < len(data); size += len(data) / 20 {
		st.WantError(t, load(data[:size]), database.Path(dir))
	}
	if err := load(bytes.Replace(data, []byte("/v1\n"), []byte("/v999\n"), 1)); !errors.Is(err, formats.ErrVersion) {
		t.Errorf("a newer version gives %v", err)
	}
}

func TestNoDatabaseIsNoError(t *testing.T) {
	if s, data, err := database.Load(t.TempDir()); s != nil || data != nil || err != nil {
		t.Errorf("an empty folder gives %v, %q, %v", s, data, err)
	}
}
