package clubcard

import (
	"encoding/binary"
	"math/bits"

	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A key is the SHA-256 of an issuer and a serial, as a little-endian number
// with its lowest bit set. Its 256 bits are the coefficients of an equation,
// and its top word also chooses where in a band the equation starts.
type key [4]uint64

func keyOf(d *lanes.Digest) key {
	le := binary.LittleEndian
	return key{le.Uint64(d[0:]) | 1, le.Uint64(d[8:]), le.Uint64(d[16:]), le.Uint64(d[24:])}
}

func appendKeys(keys []key, digests []lanes.Digest) []key {
	for i := range digests {
		keys = append(keys, keyOf(&digests[i]))
	}
	return keys
}

// A band is the m positions of a column at which a block's equations start.
type band struct{ m, offset uint32 }

// start returns the position of the first coefficient of k.
func (b band) start(k *key) uint64 { return uint64(b.offset) + k[3]%uint64(max(b.m, 1)) }

// zero reports whether the equation of k gives 0 in all the columns.
func (b band) zero(k *key, columns []column) bool {
	var e equation
	e.place(k, b.start(k))
	// Each column is a coin toss. Asking four before looking gives the CPU a
	// branch that it can predict.
	var ones uint64
	for i, c := range columns {
		if ones |= c.dot(&e); i%4 == 3 && ones != 0 {
			return false
		}
	}
	return ones == 0
}

// An equation is 256 coefficients, shifted to line up with a column's words.
type equation struct {
	word         uint64 // of the column, where the coefficients begin
	coefficients [5]uint64
}

func (e *equation) place(k *key, start uint64) {
	// A multiplication yields both the shifted word and the bits that leave it.
	shift := uint64(1) << (start % 64)
	h0, l0 := bits.Mul64(k[0], shift)
	h1, l1 := bits.Mul64(k[1], shift)
	h2, l2 := bits.Mul64(k[2], shift)
	h3, l3 := bits.Mul64(k[3], shift)
	c := &e.coefficients
	e.word, c[0], c[1], c[2], c[3], c[4] = start/64, l0, l1|h0, l2|h1, l3|h2, h3
}

// A column is a string of bits, 64 to a word and lowest first. Bits past its
// end are 0.
type column []uint64

// dot returns the inner product of c and e over GF(2).
func (c column) dot(e *equation) uint64 {
	a := &e.coefficients
	var sum uint64
	if e.word+5 <= uint64(len(c)) {
		w := (*[5]uint64)(c[e.word:])
		sum = w[0]&a[0] ^ w[1]&a[1] ^ w[2]&a[2] ^ w[3]&a[3] ^ w[4]&a[4]
	} else {
		for i := e.word; i < uint64(len(c)); i++ {
			sum ^= c[i] & a[i-e.word]
		}
	}
	return uint64(bits.OnesCount64(sum) & 1)
}
