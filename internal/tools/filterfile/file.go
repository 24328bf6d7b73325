// Package filterfile builds, verifies, queries and inspects filters as loose
// files, outside any release. It is the work behind "limelite filter".
package filterfile

import (
	"fmt"
	"io"
	"os"

	"github.com/limelite-pki/limelite/internal/filterkit/loose"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// maxFileSize is a hundred times the filter of the whole Web PKI.
const maxFileSize = 1 << 30

// A File is a filter of any format, or a stash.
type File struct {
	path   string
	size   int
	parsed loose.File
}

// Open reads a file, and tells its kind from its content.
func Open(path string) (*File, error) {
	data, err := read(path)
	if err != nil {
		return nil, err
	}
	f, err := registry.Sniff(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &File{path, len(data), f}, nil
}

func read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	var data []byte
	if info.Size() <= maxFileSize {
		// A pipe has no size to go by.
		if data, err = io.ReadAll(io.LimitReader(f, maxFileSize+1)); err != nil {
			return nil, err
		}
	}
	if info.Size() > maxFileSize || len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: over 1 GiB, too large for a filter", path)
	}
	return data, nil
}
