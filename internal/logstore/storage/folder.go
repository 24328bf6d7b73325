package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// A Folder is a Store on disk.
type Folder string

func (f Folder) String() string { return string(f) }

func (f Folder) name(path string) string { return filepath.Join(string(f), filepath.FromSlash(path)) }

// Open implements Store.
func (f Folder) Open(_ context.Context, path string) (io.ReadCloser, int64, error) {
	info, err := os.Stat(f.name(path))
	if err != nil {
		return nil, 0, err
	}
	file, err := os.Open(f.name(path))
	return file, info.Size(), err
}

// Has implements Store.
func (f Folder) Has(_ context.Context, path string, size int64) (bool, error) {
	info, err := os.Stat(f.name(path))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && info.Size() == size, err
}

// Put implements Store.
func (f Folder) Put(_ context.Context, path string, data []byte) error {
	return durable.Write(f.name(path), data, 0o644)
}

// Swap implements Store.
func (f Folder) Swap(ctx context.Context, path string, old, data []byte) error {
	unlock, err := durable.Lock(ctx, f.name(".lock"))
	if err != nil {
		return err
	}
	defer unlock()
	held, err := durable.Read(f.name(path))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if (err != nil) != (old == nil) || !bytes.Equal(held, old) {
		return fmt.Errorf("%s: %w", f.name(path), ErrChanged)
	}
	return f.Put(ctx, path, data)
}

// Delete implements Store.
func (f Folder) Delete(_ context.Context, path string) error {
	if err := os.Remove(f.name(path)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// List implements Store.
func (f Folder) List(ctx context.Context, folder string) iter.Seq2[File, error] {
	return func(yield func(File, error) bool) {
		err := fs.WalkDir(os.DirFS(string(f)), folder, func(path string, e fs.DirEntry, err error) error {
			var info fs.FileInfo
			if err == nil {
				info, err = e.Info()
			}
			switch {
			case errors.Is(err, fs.ErrNotExist):
			case err != nil:
				return err
			case !e.IsDir() && !yield(File{path, info.Size(), info.ModTime()}, nil):
				return fs.SkipAll
			}
			return ctx.Err()
		})
		if err != nil {
			yield(File{}, err)
		}
	}
}
