package logstate

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

func TestNewerDriver(t *testing.T) {
	for version, want := range map[string]error{"1": nil, "2": formats.ErrVersion} {
		dir := t.TempDir()
		if err := durable.Write(filepath.Join(dir, Dir, "version"), []byte(version), 0o644); err != nil {
			t.Fatal(err)
		}
		if unlock, err := Lock(dir); !errors.Is(err, want) {
			t.Errorf("version %s gives %v", version, err)
		} else if err == nil {
			unlock()
		}
	}
}
