package keyfile_test

import (
	"errors"
	"io/fs"
	"path/filepath"
	"testing"

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/keyfile"
)

func TestAWitnessSignsAsItsCardSays(t *testing.T) {
	const checkpoint = "log.example\n1\nAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n"
	for _, mldsa := range []bool{false, true} {
		path, protect := filepath.Join(t.TempDir(), "key"), keyfile.Options{ConfigDir: t.TempDir()}
		card := st.Must(keyfile.Generate(path, keyfile.GenerateOptions{Name: "w", Role: formats.RoleWitness, MLDSA: mldsa, Protect: protect}))(t)
		if read := st.Must(keyfile.ReadCard(path + ".pub"))(t); read != card {
			t.Errorf("the card reads back as %+v", read)
		}
		key := st.Must(keyfile.Read(path, formats.RoleWitness, protect))(t)
		signed := st.Must(note.Sign(&note.Note{Text: checkpoint}, key.Checkpoints))(t)
		st.Must(note.Open(signed, note.VerifierList(st.Must(fnote.NewVerifierForCosignatureV1(card.WitnessKey))(t))))(t)
	}
}

func TestRefusals(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	o := keyfile.GenerateOptions{Name: "ca", Role: formats.RoleCA, MLDSA: true, Protect: keyfile.Options{ConfigDir: t.TempDir()}}
	_, err := keyfile.Generate(path, o)
	st.WantError(t, err, "only a witness")
	if _, err := keyfile.Read(path, formats.RoleCA, o.Protect); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing key gave %v", err)
	}
	o.MLDSA = false
	st.Must(keyfile.Generate(path, o))(t)
	_, err = keyfile.Read(path, formats.RoleAuditor, o.Protect)
	st.WantError(t, err, "a key for the role ca")
}
