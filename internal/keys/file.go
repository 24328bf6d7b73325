package keys

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// maxFileSize bounds files of keys, identities and recipients.
const maxFileSize = 1 << 20

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // only read
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, errors.New("the file is over 1 MiB, too large to hold keys")
	}
	return data, err
}

// create durably writes a new private file, or fails with fs.ErrExist.
func create(path string, data []byte) error {
	if err := durable.MakePrivateDir(filepath.Dir(path)); err != nil {
		return err
	}
	return durable.Create(path, data, 0o600)
}
