package logstate

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// A Mark says that a folder's log is kept in Trillian, and bars the driver from it.
type Mark struct {
	Version int   `json:"version"`
	Tree    int64 `json:"tree"`

	// Leaving is set once the log is on its way out of the tree. It is random, and
	// tells this folder from the others that share the tree.
	Leaving string `json:"leaving,omitempty"`
}

func markPath(dir string) string { return filepath.Join(dir, Dir, "trillian") }

// ReadMark returns the folder's mark, or nil if it has none.
func ReadMark(dir string) (*Mark, error) {
	data, err := os.ReadFile(markPath(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	m := new(Mark)
	if err := json.Unmarshal(data, m); m.Version > 1 {
		return nil, fmt.Errorf("%s has version %d: %w", markPath(dir), m.Version, formats.ErrVersion)
	} else if err != nil || m.Tree <= 0 {
		return nil, fmt.Errorf("%s is damaged", markPath(dir))
	}
	return m, nil
}

// Unmarked fails if the folder has a mark.
func Unmarked(dir string) error {
	m, err := ReadMark(dir)
	if m != nil {
		return fmt.Errorf("the log in %s is in Trillian, as tree %d, and the config does not say so: run limelite move again", dir, m.Tree)
	}
	return err
}

// WriteMark marks the folder, and then removes the driver's state.
func WriteMark(dir string, m Mark) error {
	m.Version = 1
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if err := durable.Write(markPath(dir), data, 0o644); err != nil {
		return err
	}
	return remove(path(dir))
}

// RemoveMark gives the folder back to the driver, whose state must be in place.
func RemoveMark(dir string) error { return remove(markPath(dir)) }

func remove(path string) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
