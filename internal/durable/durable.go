// Package durable writes files so that a crash leaves the old content or the
// new, and locks folders against other processes.
package durable

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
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
		err := os.Link(from, to)
		if err == nil {
			_ = os.Remove(from)
		}
		return err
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
func MakeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := MakeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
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

// ErrLocked is the error of TryLock when another holds the lock.
var ErrLocked = errors.New("in use by another limelite: wait for it to finish")

// TryLock takes the lock in the file at path. It excludes other holders in this
// process too, and the system frees it if the process dies.
func TryLock(path string) (unlock func(), err error) {
	if err := MakeDir(filepath.Dir(path)); err != nil {
		return nil, err
	}
	lock := flock.New(path)
	if ok, err := lock.TryLock(); err != nil {
		return nil, err
	} else if !ok {
		return nil, fmt.Errorf("%s is %w", filepath.Dir(path), ErrLocked)
	}
	return func() { _ = lock.Unlock() }, nil
}

// Lock is like TryLock, but waits for the lock.
func Lock(ctx context.Context, path string) (unlock func(), err error) {
	for {
		if unlock, err = TryLock(path); !errors.Is(err, ErrLocked) {
			return unlock, err
		}
		if err := Sleep(ctx, 10*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
