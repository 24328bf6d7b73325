package durable_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

func TestReadBesideWrite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "file")
	write := func(i int) {
		if err := durable.Write(path, bytes.Repeat([]byte{byte(i)}, 1<<18), 0o644); err != nil {
			t.Error(err)
		}
	}
	write(0)
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := range 50 {
			write(i + 1)
		}
	})
	for last := byte(0); last < 50 && !t.Failed(); {
		data, err := durable.Read(path)
		if err != nil || len(data) != 1<<18 || bytes.Count(data, data[:1]) != len(data) || data[0] < last {
			t.Errorf("read %d bytes of a mixed or older file: %v", len(data), err)
			break
		}
		last = data[0]
	}
	writer.Wait()
}

func TestCreate(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "key")
	if err := durable.Create(path, []byte("first"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := durable.Create(path, []byte("second"), 0o600); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
	data, _ := durable.Read(path)
	if left, _ := os.ReadDir(dir); string(data) != "first" || len(left) != 1 {
		t.Errorf("the file holds %q, among %v", data, left)
	}
}
