package ownlog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// unfinished returns advice if the folder looks as an interrupted Init leaves
// it: with a key, and neither a config nor an entry. So does a backup of the key
// alone, which is why Init does not start again by itself.
func unfinished(d datadir.Dir) string {
	exists := func(path string) bool {
		_, err := os.Lstat(path)
		return !errors.Is(err, fs.ErrNotExist)
	}
	if !exists(d.KeyPath()) || exists(d.ConfigPath()) || exists(filepath.Join(d.Public(), "tile")) {
		return ""
	}
	return fmt.Sprintf(": if an init was interrupted here and its key never published, remove log.key, policy and public from %s, and run it again", d)
}

// undoInit removes the key and the empty log of an Init that has failed. The
// public folder itself stays, since it may be a mount point.
func undoInit(d datadir.Dir) error {
	in := func(name string) string { return filepath.Join(d.Public(), name) }
	return errors.Join(os.RemoveAll(in(logstate.Dir)), os.RemoveAll(in(public.CheckpointPath)), os.Remove(d.KeyPath()))
}
