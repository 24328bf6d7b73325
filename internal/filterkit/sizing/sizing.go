// Package sizing picks the shapes of a cascade's layers, for the builder and for
// the trials of the tuner. docs/spec/filters.md defines the results, which are fixed
// for good.
package sizing

import (
	"math/bits"

	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// The paper shows that a cascade is smallest when a layer that holds a keys
// lets a/√2 of the b others through. That takes x = log2(b/a) + 1/2 probes and
// ax/ln 2 bits. From the second layer on b is a√2, so x is 1. A layer that is
// given a rate p has x = log2(1/p) instead.
//
// All of this is worked in 16-bit fixed point, to be the same on every CPU.
const (
	one       = 1 << 16
	overLn2   = 94548 // 1/ln 2
	overSqrt2 = 46341 // 1/√2
)

const (
	// minBits keeps the last layers from being smaller than their headers.
	minBits = 128

	// MaxBits is the largest m for which Mozilla's reader can work out the
	// width of a probe.
	MaxBits = 1 << 31

	// MaxKeys bounds every count, so that nothing here overflows.
	MaxKeys = 1 << 40
)

// A Shape is the parameters of one Bloom filter: M bits and K probes.
type Shape struct{ M, K uint32 }

// Width is how many bytes of a key's stream one probe into m bits takes: the
// fewest that can hold m - 1.
func Width(m uint32) uint { return uint(bits.Len32(m-1)+7) / 8 }

// A Load is what a layer is sized for: the keys that it holds, and the others
// that it should turn away.
type Load struct{ Held, Others uint64 }

// withRoom adds a twelfth, as the paper does for a month of revocations, and
// enough for a small PKI to revoke a few.
func (l Load) withRoom() Load { return Load{withRoom(l.Held), withRoom(l.Others)} }

func withRoom(n uint64) uint64 { return n + n/12 + 16 }

// next is the load that a layer of this load and rate leaves for the one below it.
func (l Load) next(rate params.Rate) Load {
	if rate != 0 {
		return Load{l.Others * uint64(rate) / uint64(params.One), l.Held}
	}
	return Load{min(l.Others, l.Held*overSqrt2/one), l.Held}
}

// Shape returns the shape for the load at a rate or, if that is zero, the best one.
func (l Load) Shape(rate params.Rate) Shape {
	held := max(l.Held, 1)
	var x uint64
	if rate == 0 {
		x = max(log2(max(l.Others, held))-log2(held)+one/2, one)
	} else {
		x = log2(uint64(params.One)) - log2(uint64(rate))
	}
	m := held * (x * overLn2 / one) / one
	return Shape{M: WholeBytes(m), K: uint32(max((x+one/2)/one, 1))}
}

// Top is Shape for the top layer. When most keys are revoked, that layer
// matches everything, and the cascade in effect encodes the good keys.
func (l Load) Top() Shape {
	if l.Others < l.Held {
		return Shape{M: 8, K: 0}
	}
	return l.Shape(0)
}

// WholeBytes rounds a size up to whole bytes, within the limits.
func WholeBytes(m uint64) uint32 { return uint32(min(max((m+7)&^7, minBits), MaxBits)) }

// log2 returns the logarithm of n > 0 in fixed point. Each squaring of the
// mantissa doubles its logarithm, and so gives one more binary digit.
func log2(n uint64) uint64 {
	log := uint64(bits.Len64(n) - 1)
	mantissa := n << (63 - log) >> 32 // 1 is 2^31
	for range 16 {
		mantissa = mantissa * mantissa >> 31
		digit := mantissa >> 32
		mantissa >>= digit
		log = log<<1 | digit
	}
	return log
}
