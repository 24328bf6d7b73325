// Package filterfile builds, verifies, queries and inspects filters as loose
// files, outside any release. It is the work behind "limelite filter".
package filterfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
)

// maxFileSize is a hundred times the filter of the whole Web PKI.
const maxFileSize = 1 << 30

// A File is a clubcard, a cascade of either kind, or a stash.
type File struct {
	path   string
	size   int
	filter filter.Filter // *clubcard.Filter, *cascade.Cascade, *vacuum.Cascade or *cascade.Stash
}

// Open reads a file, and tells its kind from its content.
func Open(path string) (*File, error) {
	data, err := read(path)
	if err != nil {
		return nil, err
	}
	f, err := parse(data)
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

// parse goes by the first bytes. Mozilla's filters begin with their version as
// a u16. A stash has no header: it begins with a u32 count, which may look like a
// version, and then 32, the length of an issuer. Few filters have that as their
// fifth byte, and one that has is not a run of stash records to its very end.
func parse(data []byte) (filter.Filter, error) {
	if bytes.HasPrefix(data, []byte("limelite/vacuum/")) {
		return vacuum.Format{}.Open(data)
	}
	var stashErr error
	if len(data) == 0 || len(data) > 4 && int(data[4]) == len(filter.Issuer{}) {
		var stash *cascade.Stash
		if stash, stashErr = cascade.ParseStash(data); stashErr == nil {
			return stash, nil
		}
	}
	var f filter.Filter
	err := errors.New("not a clubcard, a cascade or a stash")
	switch string(data[:min(2, len(data))]) {
	case "\x01\x00", "\x02\x00":
		f, err = cascade.Format{}.Open(data)
	case "\x03\x00", "\x04\x00":
		f, err = clubcard.Format{}.Open(data)
	}
	switch {
	case err == nil:
		return f, nil
	case bytes.HasPrefix(data, []byte("CXD")), bytes.HasPrefix(data, []byte("limelite/vacuum-delta/")):
		return nil, errors.New("a cascade delta has no answers of its own: give the full filter of its release")
	case stashErr != nil && data[3] == 0: // a count that a real stash could have
		return nil, stashErr
	}
	return nil, err
}
