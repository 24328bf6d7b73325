//go:build unix

package files

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestSymlinks(t *testing.T) {
	ca := newCA(t, "Root", "")
	top := tree(t, map[string]string{
		"in/index.txt":    indexSample,
		"in/sub/1":        ca.leaf(1, expiry()),
		"elsewhere/in/2":  ca.leaf(2, expiry()),
		"elsewhere/3":     ca.leaf(3, expiry()),
		"not asked for/4": ca.leaf(4, expiry()),
	})
	for link, target := range map[string]string{
		"again.txt": "index.txt",
		"dangling":  "nowhere",
		"gone.crl":  "nowhere",
		"other":     "../elsewhere/in",
		"self":      "self",
		"sub/loop":  "..",
		"up":        "..",
	} {
		check(t, os.Symlink(target, filepath.Join(top, "in", link)))
	}
	t.Chdir(filepath.Join(top, "in"))
	if s, want := read(t, "."), "02 01 list damaged skip damaged skip"; summary(s) != want {
		t.Errorf("got %q, want %q: %v", summary(s), want, s.Skipped)
	}
	if s, want := read(t, "other/.."), "03 02"; summary(s) != want {
		t.Errorf("through a link and back: got %q, want %q: %v", summary(s), want, s.Skipped)
	}
}

func TestPipes(t *testing.T) {
	dir := t.TempDir()
	pipe := filepath.Join(dir, "pipe\x1b[2J\n")
	check(t, syscall.Mkfifo(pipe, 0o600))
	check(t, os.Symlink(os.DevNull, filepath.Join(dir, "device")))
	s := read(t, dir)
	if summary(s) != "skip skip" {
		t.Fatalf("got %q: %v", summary(s), s.Skipped)
	}
	wantError(t, errors.New(s.Skipped[1].String()), `pipe\x1b[2J\n: a pipe`)
	if _, _, err := openRegular(pipe); !errors.Is(err, errNotRegular) {
		t.Errorf("opening a pipe as a file: %v", err)
	}

	written := make(chan error)
	content := gzipped(t, indexSample)
	go func() { written <- os.WriteFile(pipe, []byte(content), 0) }()
	s = read(t, pipe, pipe)
	check(t, <-written)
	if summary(s) != "list" || rows(t, s.Lists[0]) != indexRows || !s.Lists[0].Modified.IsZero() {
		t.Errorf("a named pipe gives %q, %v", summary(s), s.Lists)
	}

	// Opening the other end returns once Read has the pipe open.
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, err := Read(ctx, pipe)
		written <- err
	}()
	silent, err := os.OpenFile(pipe, os.O_WRONLY, 0)
	check(t, err)
	cancel()
	if err := <-written; !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v, want context.Canceled", err)
	}
	check(t, silent.Close())
}
