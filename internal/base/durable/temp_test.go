//go:build unix && !aix && !solaris

package durable

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
)

func TestTemporaryFiles(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	expect := func(n int, when string) {
		t.Helper()
		if left, _ := os.ReadDir(dir); len(left) != n {
			t.Fatalf("%s the folder has %v", when, left)
		}
	}
	begin := func() (die func()) {
		f, release, err := createTemp(path)
		if err != nil {
			t.Fatal(err)
		}
		_ = f.Close()
		return release
	}
	write := func() {
		if err := Write(path, []byte("content"), 0o644); err != nil {
			t.Error(err)
		}
	}
	die := begin()
	write()
	Sweep(dir)
	expect(2, "beside a live writer")
	die()
	write()
	expect(1, "after the next write")

	Occupy(dir, "mark")()
	Occupy(dir, "mark") // and never leaves
	begin()()
	Occupy(dir, "mark")()
	expect(1, "after the next user")

	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 20 {
				write()
				Sweep(dir)
			}
		})
	}
	wg.Wait()
	expect(1, "after writers and sweeps at once")
}
