package durable

import (
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const tempPrefix = ".tmp-limelite-"

// createTemp creates the temporary file for path, which is the caller's until
// release. Its name follows from path, so a write clears away what a killed
// write of the same file has left.
func createTemp(path string) (f *os.File, release func(), err error) {
	usual := filepath.Join(filepath.Dir(path), fmt.Sprintf("%s%08x", tempPrefix, crc32.ChecksumIEEE([]byte(filepath.Base(path)))))
	removeAbandoned(usual)
	for name := usual; ; name = usual + "-" + rand.Text() {
		if f, err = os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); errors.Is(err, fs.ErrExist) {
			continue
		} else if err != nil {
			return nil, nil, err
		}
		if release, ok := hold(f); ok {
			return f, release, nil
		}
		_ = f.Close()
	}
}

// Sweep removes the temporary files that killed writers have left below dir. It
// spares those of live writers, and passes over what it cannot read or remove.
func Sweep(dir string) {
	_ = fs.WalkDir(os.DirFS(dir), ".", func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() && strings.HasPrefix(e.Name(), tempPrefix) {
			removeAbandoned(filepath.Join(dir, path))
		}
		return nil
	})
}

// Occupy keeps the empty file mark in dir until leave. If the last user never
// left, it sweeps. That spares a large folder the walk after each orderly run.
func Occupy(dir, mark string) (leave func()) {
	mark = filepath.Join(dir, mark)
	if f, err := os.OpenFile(mark, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644); err == nil {
		_ = f.Close()
	} else {
		Sweep(dir)
	}
	return func() { _ = os.Remove(mark) }
}
