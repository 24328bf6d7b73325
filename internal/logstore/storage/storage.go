// Package storage holds a copy of a public folder: on disk, or in a bucket.
package storage

import (
	"context"
	"errors"
	"io"
	"iter"
	"strings"
	"time"
)

// A Store holds files under slash-separated paths. A write is atomic for readers
// and durable when it returns. After an error it may or may not have happened.
// A Store is safe for concurrent use.
type Store interface {
	// Open returns a file and its size, or an error that is fs.ErrNotExist.
	Open(ctx context.Context, path string) (io.ReadCloser, int64, error)

	// Has reports whether there is a file of that size.
	Has(ctx context.Context, path string, size int64) (bool, error)

	// Put writes a file. It is safe to repeat.
	Put(ctx context.Context, path string, data []byte) error

	// Swap is like Put, but fails with ErrChanged unless the file still holds old,
	// or is absent and old is nil.
	Swap(ctx context.Context, path string, old, data []byte) error

	// Delete removes a file, if it is there.
	Delete(ctx context.Context, path string) error

	// List yields the files in a folder and below it.
	List(ctx context.Context, folder string) iter.Seq2[File, error]

	// String says where the store is, and holds no secret.
	String() string
}

// Open returns the bucket at a URL, or else a folder.
func Open(location, region string) (Store, error) {
	switch {
	case location == "":
		return nil, errors.New("the name of the folder is empty")
	case strings.Contains(location, "://"):
		return OpenBucket(location, region)
	}
	return Folder(location), nil
}

// A File is one file of a store.
type File struct {
	Path     string
	Size     int64
	Modified time.Time
}

// ErrChanged is the error of Swap when another writer came first.
var ErrChanged = errors.New("another writer has changed the file")
