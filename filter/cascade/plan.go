package cascade

import "math/bits"

// The paper shows that a cascade is smallest when a layer that holds a keys
// lets a/√2 of the b others through. That takes x = log2(b/a) + 1/2 probes and
// ax/ln 2 bits. From the second layer on b is a√2, so x is 1.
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

	// maxKeys bounds every count, so that nothing here overflows.
	maxKeys = 1 << 40
)

// A load is what a layer is sized for: the keys that it holds, and the others
// that it should turn away.
type load struct{ held, others uint64 }

// withRoom adds a twelfth, as the paper does for a month of revocations, and
// enough for a small PKI to revoke a few.
func (l load) withRoom() load { return load{withRoom(l.held), withRoom(l.others)} }

func withRoom(n uint64) uint64 { return n + n/12 + 16 }

// next is the load that a layer of this load leaves for the one below it.
func (l load) next() load { return load{min(l.others, l.held*overSqrt2/one), l.held} }

// shape returns the best shape for the load.
func (l load) shape() shape {
	held := max(l.held, 1)
	x := max(log2(max(l.others, held))-log2(held)+one/2, one)
	m := held * (x * overLn2 / one) / one
	return shape{m: wholeBytes(m), k: uint32((x + one/2) / one)}
}

// firstShape is shape for the top layer. When most keys are revoked, that layer
// matches everything, and the cascade in effect encodes the good keys.
func (l load) firstShape() shape {
	if l.others < l.held {
		return shape{m: 8, k: 0}
	}
	return l.shape()
}

// wholeBytes rounds a size up to whole bytes, within the limits.
func wholeBytes(m uint64) uint32 { return uint32(min(max((m+7)&^7, minBits), maxBits)) }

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

// canReplace reports whether an old shape of at least minimum bits may stand in
// for a fresh one. It must not be half as large again, nor far off in probes.
func (old shape) canReplace(fresh shape, minimum uint64) bool {
	if old.k == 0 || fresh.k == 0 {
		return old == fresh
	}
	return minimum <= uint64(old.m) && 2*uint64(old.m) <= 3*uint64(fresh.m) &&
		old.k <= fresh.k+1 && fresh.k <= old.k+1
}

// A plan picks the shape of each layer in turn. Every layer is sized for what
// it would hold if the top one were at capacity, so that the cascade keeps its
// shapes while it fills, and an XOR of two releases is sparse.
type plan struct {
	capacity load    // of the layer picked last
	base     []layer // from that layer down; nil once the top was replaced
}

func (p *plan) first(actual load) shape {
	p.capacity = actual.withRoom()
	fresh := p.capacity.firstShape()
	if len(p.base) > 0 && p.base[0].canReplace(fresh, uint64(actual.shape().m)) {
		return p.base[0].shape
	}
	p.base = nil
	return fresh
}

func (p *plan) next(actual load) shape {
	p.capacity = p.capacity.next()
	if actual.held > p.capacity.held {
		p.capacity.held = withRoom(actual.held)
	}
	fresh := p.capacity.shape()
	if len(p.base) < 2 {
		return fresh
	}
	p.base = p.base[1:]
	// With a bit for each probe made, a layer still turns away a third of the
	// other keys, so no base can keep a build from ending.
	if old := p.base[0].shape; old.canReplace(fresh, actual.held*uint64(old.k)) {
		return old
	}
	return fresh
}
