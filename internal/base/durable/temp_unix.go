//go:build unix && !aix && !solaris

package durable

import (
	"errors"
	"os"
	"syscall"
)

// hold locks a new temporary file until release, which may come after Close. It
// fails if a sweep has come first. Where there are no locks, nothing is swept.
func hold(f *os.File) (release func(), ok bool) {
	lock, err := os.OpenFile(f.Name(), os.O_WRONLY, 0)
	if err != nil {
		return func() {}, hasName(f)
	}
	release = func() { _ = lock.Close() }
	if errors.Is(tryFlock(lock), syscall.EWOULDBLOCK) || !hasName(f) {
		release()
		return nil, false
	}
	return release, true
}

// removeAbandoned removes a temporary file that nobody holds.
func removeAbandoned(name string) {
	f, err := os.OpenFile(name, os.O_WRONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return
	}
	if tryFlock(f) == nil && hasName(f) {
		_ = os.Remove(name)
	}
	_ = f.Close()
}

func tryFlock(f *os.File) error { return syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }

// hasName reports whether the name that f was opened by is still its own.
func hasName(f *os.File) bool {
	open, err1 := f.Stat()
	named, err2 := os.Lstat(f.Name())
	return err1 == nil && err2 == nil && os.SameFile(open, named)
}
