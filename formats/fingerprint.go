package formats

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"sort"

	"github.com/limelite-pki/limelite/internal/base/radix"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// A Fingerprint stands for one certificate on a list. It is the start of
// SHA-256("limelite/fingerprint/v1\n" || issuer || name digest || serial).
type Fingerprint [10]byte

// NewFingerprint returns the fingerprint of a serial under one of an issuer's
// names. A serial is unique only within a name.
func NewFingerprint(issuer Issuer, name Digest, serial []byte) Fingerprint {
	prefix := wire.AppendHash(wire.AppendHash(append(make([]byte, 0, 128), "limelite/fingerprint/v1\n"...), issuer), name)
	sum := sha256.Sum256(append(prefix, serial...))
	return Fingerprint(sum[:len(Fingerprint{})])
}

// A List is a set of fingerprints, each cut to a width at which a false match
// is rarer than 2^-40: n fingerprints take w bytes each, with n < 2^(8w-40).
//
//	width           u8
//	fingerprints    list, in order, of that many bytes
type List struct {
	width int
	data  []byte
}

// NewList returns the list of fps, which it reorders.
func NewList(fps []Fingerprint) List {
	head := func(fp *Fingerprint) uint64 { return radix.Head(fp[:]) }
	radix.Sort(fps, head, func(a, b Fingerprint) int { return bytes.Compare(a[:], b[:]) })
	fps = slices.Compact(fps)
	l := List{width: listWidth(uint64(len(fps)))}
	l.data = make([]byte, 0, len(fps)*l.width)
	for _, fp := range fps {
		if len(l.data) == 0 || !bytes.HasSuffix(l.data, fp[:l.width]) {
			l.data = append(l.data, fp[:l.width]...)
		}
	}
	return l
}

func listWidth(n uint64) int {
	width := 6
	for ; n >= 256; n >>= 8 {
		width++
	}
	return width
}

// Len returns the number of fingerprints.
func (l List) Len() int { return len(l.data) / max(l.width, 1) }

func (l List) at(i int) []byte { return l.data[i*l.width:][:l.width] }

// Has reports whether fp is on the list.
func (l List) Has(fp Fingerprint) bool {
	_, ok := sort.Find(l.Len(), func(i int) int { return bytes.Compare(fp[:l.width], l.at(i)) })
	return ok
}

// Minus returns the entries of l that are not in m. Lists of different widths
// have none in common.
func (l List) Minus(m List) List {
	if l.width != m.width {
		return l
	}
	out, j := List{width: l.width}, 0
	for i := range l.Len() {
		for j < m.Len() && bytes.Compare(m.at(j), l.at(i)) < 0 {
			j++
		}
		if j == m.Len() || !bytes.Equal(m.at(j), l.at(i)) {
			out.data = append(out.data, l.at(i)...)
		}
	}
	return out
}

func appendFingerprints(out []byte, l List) []byte {
	return append(wire.AppendCount(append(out, byte(max(l.width, listWidth(0)))), l.Len()), l.data...)
}

func readFingerprints(d *wire.Decoder) List {
	width, n := d.Uint(1), d.Uint(4)
	d.Require(int(width) >= listWidth(n) && int(width) <= len(Fingerprint{}), "a list has the wrong width")
	l := List{int(width), d.Take(width * n)}
	for i := 1; i < l.Len(); i++ {
		d.Require(bytes.Compare(l.at(i-1), l.at(i)) < 0, "a list is out of order")
	}
	return l
}
