// Package lanes computes SHA-256 of many short messages that share a prefix.
//
// Building a filter costs one hash for each certificate, and one message cannot
// keep a CPU busy: each round waits for the last. So messages are hashed side
// by side, in the lanes of a vector register. Every path gives the digests of
// crypto/sha256, and the purego build tag leaves only that one.
package lanes

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/limelite-pki/limelite/filter"
)

// A Digest is a SHA-256 hash.
type Digest = [sha256.Size]byte

// A Path is one way to compute digests. Only those that Paths lists may be used.
type Path int

// The paths, from slowest to fastest.
const (
	Portable Path = iota // crypto/sha256
	SHANI                // the x86 SHA extensions, two messages at a time
	AVX512               // sixteen messages at a time
)

// String returns the path's name.
func (p Path) String() string { return [...]string{"portable", "sha-ni", "avx-512"}[p] }

// Paths returns the paths that this CPU and build can run.
func Paths() []Path {
	var paths []Path
	for p := Portable; p <= AVX512; p++ {
		if p.available() {
			paths = append(paths, p)
		}
	}
	return paths
}

// Best returns the fastest of Paths.
func Best() Path {
	p := AVX512
	for !p.available() {
		p--
	}
	return p
}

// Sum sets dst[i] to SHA-256(prefix || serial i) until dst or serials runs out.
// It returns the number of digests and the serials that remain. It does not
// allocate, and is quickest when dst holds a few hundred digests.
func Sum(dst []Digest, prefix []byte, serials filter.Serials) (n int, rest filter.Serials) {
	return Best().Sum(dst, prefix, serials)
}

// Sum is the package's Sum on the path p.
func (p Path) Sum(dst []Digest, prefix []byte, serials filter.Serials) (n int, rest filter.Serials) {
	n, serials = p.sumKeys(dst, prefix, serials)
	if p != Portable && len(prefix) <= maxPrefix && n < len(dst) {
		more, rest := p.sumLanes(dst[n:], prefix, serials)
		return n + more, rest
	}
	for ; n < len(dst) && len(serials) > 0; n++ {
		end := 1 + int(serials[0])
		dst[n] = portable(prefix, serials[1:end])
		serials = serials[end:]
	}
	return n, serials
}

// One returns SHA-256(prefix || serial), without allocating.
func One(prefix, serial []byte) (d Digest) {
	size := len(prefix) + len(serial)
	if size > oneBlock || !SHANI.available() {
		return portable(prefix, serial)
	}
	var m [sha256.BlockSize]byte
	copy(m[copy(m[:], prefix):], serial)
	m[size] = 0x80
	binary.BigEndian.PutUint64(m[sha256.BlockSize-8:], uint64(size)*8)
	hashOne(&d, &m)
	return d
}

func portable(prefix, serial []byte) (d Digest) {
	var buf [2 * sha256.BlockSize]byte
	if len(prefix)+len(serial) <= len(buf) {
		return sha256.Sum256(append(append(buf[:0], prefix...), serial...))
	}
	h := sha256.New()
	h.Write(prefix)
	h.Write(serial)
	h.Sum(d[:0])
	return d
}
