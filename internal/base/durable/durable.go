// Package durable writes files so that a crash leaves the old content or the
// new, and locks folders against other processes.
package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/rogpeppe/go-internal/robustio"
)

// Write replaces the file at path, and returns once the change is on disk. It
// creates the folders that lead to it.
func Write(path string, data []byte, perm fs.FileMode) error {
	return place(path, data, perm, robustio.Rename)
}

// Read returns a file that another process may be replacing. On Windows each
// can be in the other's way for a moment, so both try again.
func Read(path string) ([]byte, error) { return robustio.ReadFile(path) }

// Create is like Write, but fails with fs.ErrExist if the file exists.
func Create(path string, data []byte, perm fs.FileMode) error {
	return place(path, data, perm, func(from, to string) error {
		if os.Link(from, to) == nil {
			_ = os.Remove(from)
			return nil
		}
		// Either it exists, or there are no hard links. The name is then empty for a moment.
		f, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
		if err != nil {
			return err
		}
		return errors.Join(f.Close(), robustio.Rename(from, to))
	})
}

func place(path string, data []byte, perm fs.FileMode, move func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := MakeDir(dir); err != nil {
		return err
	}
	f, release, err := createTemp(path)
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	defer release()
	_, err = f.Write(data)
	if err = errors.Join(err, f.Chmod(perm), f.Sync(), f.Close()); err != nil {
		err = fmt.Errorf("writing %s: %w", path, err)
	} else if err = move(f.Name(), path); errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return err
	}
	return SyncDir(dir)
}

// MakeDir creates a folder and its parents, and returns once they are on disk.
func MakeDir(dir string) error { return makeDir(dir, 0o755) }

// MakePrivateDir is like MakeDir, but only the user can enter the folders that it creates.
func MakePrivateDir(dir string) error { return makeDir(dir, 0o700) }

func makeDir(dir string, perm fs.FileMode) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDir(filepath.Dir(dir), perm); err != nil {
		return err
	}
	if err := os.Mkdir(dir, perm); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncDir(filepath.Dir(dir))
}

// SyncDir returns once the names in a folder are on disk. A file that is there
// may not be yet, if its writer failed or was killed at the last moment.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" { // where a folder cannot be flushed
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
