package lanes

import (
	"crypto/sha256"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// The assembly loads more than a serial at a time, and must stop short of a
// page that it may not touch.
func TestNothingIsReadPastTheSerials(t *testing.T) {
	page := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(memory) }()
	if err := unix.Mprotect(memory[page:], unix.PROT_NONE); err != nil {
		t.Fatal(err)
	}
	prefix, dst := make([]byte, 32), make([]Digest, 64)
	for _, path := range Paths() {
		for size := range span + 1 {
			for count := 1; count <= len(dst); count++ {
				serials := memory[page-count*(1+size) : page]
				for i := range serials {
					serials[i] = byte(size)
				}
				want := slices.Repeat([]Digest{sha256.Sum256(slices.Concat(prefix, serials[:size]))}, count)
				if n, _ := path.Sum(dst, prefix, serials); !slices.Equal(dst[:n], want) {
					t.Fatalf("%v: wrong digests for %d serials of %d bytes", path, count, size)
				}
			}
		}
	}
}
