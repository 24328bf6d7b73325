package logwriter

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/transparency-dev/formats/log"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// LastSigned returns the tree of the checkpoint in the folder dir, which one of
// the signers must have signed.
func LastSigned(dir string, signers []note.Signer) (tlog.Tree, error) {
	path := filepath.Join(dir, public.CheckpointPath)
	data, err := os.ReadFile(path)
	if err != nil {
		return tlog.Tree{}, fmt.Errorf("opening the log: %w", err)
	}
	missing, err1 := missingSignatures(data, signers)
	c, err2 := verify.ReadCheckpoint(data)
	if err1 != nil || err2 != nil || len(missing) == len(signers) {
		return tlog.Tree{}, fmt.Errorf("%s is damaged, or this is not the log's key", path)
	}
	return c.Tree, nil
}

// Sign makes tree the checkpoint of the folder dir, and returns that. The signers
// have one name, which is the origin. Cosignatures of the same tree stay.
//
// The caller has made sure that tree is durable, and extends the last one signed.
func Sign(ctx context.Context, dir string, signers []note.Signer, tree tlog.Tree) ([]byte, error) {
	data := append(log.Checkpoint{Origin: signers[0].Name(), Size: uint64(tree.N), Hash: tree.Hash[:]}.Marshal(), '\n')
	if held, _ := os.ReadFile(filepath.Join(dir, public.CheckpointPath)); bytes.HasPrefix(held, data) {
		data = held
	}
	missing, err := missingSignatures(data, signers)
	if err != nil || len(missing) == 0 {
		return data, err
	}
	data = append(data, bytes.Join(missing, nil)...)
	if err := durable.Step(ctx, "checkpoint", func() error { return Store{dir}.PutCheckpoint(data) }); err != nil {
		return nil, err
	}
	return data, nil
}

// missingSignatures returns the signers' lines that checkpoint lacks. It can
// look for them because Ed25519 signs the same text the same way each time.
func missingSignatures(checkpoint []byte, signers []note.Signer) (lines [][]byte, _ error) {
	text, signatures, _ := bytes.Cut(checkpoint, []byte("\n\n"))
	for _, signer := range signers {
		signed, err := note.Sign(&note.Note{Text: string(text) + "\n"}, signer)
		if err != nil {
			return nil, err
		}
		if line := signed[len(text)+2:]; !bytes.Contains(signatures, line) {
			lines = append(lines, line)
		}
	}
	return lines, nil
}
