// Package keyuse notes, beside a key's file, what the key has signed for. The
// note outlives a state folder, and so tells a signer that has lost its state
// from a new one.
//
// The folder KEYFILE.used has a file for each use, named by its own digest:
//
//	limelite/key-use/v1
//	checkpoints|releases ORIGIN
package keyuse

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
)

const format = "key-use"

// Check fails if one of the keys has a note of a newer version, which Begun would miss.
func Check(keyFiles []string) error {
	for _, keyFile := range keyFiles {
		notes, _ := os.ReadDir(keyFile + ".used")
		for _, note := range notes {
			path := filepath.Join(keyFile+".used", note.Name())
			data, _ := os.ReadFile(path)
			if _, err := envelope.Cut(data, format); errors.Is(err, envelope.ErrVersion) && !strings.HasPrefix(note.Name(), ".") {
				return fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	return nil
}

// A Use is the signing of one kind of thing for one log.
type Use struct {
	keyFiles []string
	text     []byte
}

// Checkpoints is the use of the keys in keyFiles on a log's checkpoints.
func Checkpoints(keyFiles []string, origin string) Use {
	return Use{keyFiles, []byte(envelope.Header(format) + "checkpoints " + origin + "\n")}
}

// Releases is the use of the keys in keyFiles on a log's releases.
func Releases(keyFiles []string, origin string) Use {
	return Use{keyFiles, []byte(envelope.Header(format) + "releases " + origin + "\n")}
}

func (u Use) path(keyFile string) string {
	return filepath.Join(keyFile+".used", formats.Sum(u.text).String())
}

// Begun reports whether one of the keys has been put to this use. A note that
// cannot be looked for counts as one.
func (u Use) Begun() bool {
	return slices.ContainsFunc(u.keyFiles, func(keyFile string) bool {
		_, err := os.Stat(u.path(keyFile))
		return !errors.Is(err, fs.ErrNotExist)
	})
}

// Begin notes the use durably. It is safe to repeat. A signer calls it once its
// state is on disk, and before a signature leaves the process.
func (u Use) Begin() error {
	var errs []error
	for _, keyFile := range u.keyFiles {
		if _, err := os.Stat(u.path(keyFile)); err == nil {
			continue
		}
		if err := durable.Write(u.path(keyFile), u.text, 0o644); err != nil {
			errs = append(errs, fmt.Errorf("make %s.used a writable folder, or the loss of the state may go unnoticed: %w", keyFile, err))
		}
	}
	return errors.Join(errs...)
}
