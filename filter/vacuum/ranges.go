package vacuum

import "math/bits"

const (
	// smallTable is the most buckets for which a fingerprint's other bucket may
	// be anywhere. The paper's bound on the fullest chunk is too loose there.
	smallTable = 1 << 18 / slots

	// maxBuckets keeps the mapping of 32 bits to a bucket near to even.
	maxBuckets = 1 << 28
)

// bucketsFor returns the fewest buckets that hold n fingerprints at 95% load.
func bucketsFor(n uint64) uint64 { return wholeChunks(max((5*n+18)/19, 1)) }

// wholeChunks rounds up to a number of buckets that a table can have.
func wholeChunks(buckets uint64) uint64 {
	if buckets <= smallTable {
		return buckets
	}
	chunk := selectRange(buckets, 4)
	return (buckets + chunk - 1) / chunk * chunk
}

// selectRanges returns the four alternate ranges of a large table, longest
// first. Short ones keep a key's two buckets close, and the long one lets a
// crowded stretch drain.
func selectRanges(buckets uint64) [4]uint64 {
	return [4]uint64{selectRange(buckets, 4), selectRange(buckets, 3), selectRange(buckets, 2), 2 * selectRange(buckets, 1)}
}

// selectRange returns the least power of two L for which, with so many quarters
// of a 95% load thrown into c chunks of L buckets, the fullest is under 97% full.
//
// With a mean of μ = 0.95·quarters·L, the fullest has about μ + 1.5·√(2μ·ln c).
// The test below is that bound squared, with log2 c rounded up, in integers.
func selectRange(buckets, quarters uint64) uint64 {
	margin := 388 - 95*quarters
	for length := uint64(1); ; length *= 2 {
		if margin*margin*length > 29633*quarters*uint64(bits.Len64((buckets-1)/length)) {
			return length
		}
	}
}

// alternate returns the other bucket of fingerprint f, given either.
func (t *table) alternate(i, f uint64) uint64 {
	// Squaring keeps the offsets from being multiples of one another.
	h := f * 0x9e3779b97f4a7c15
	h = h * h >> 32
	m := t.buckets
	if m > smallTable {
		return i ^ (1 + h*(t.ranges[f%4]-1)>>32)
	}
	i = h*m>>32*2 + m - 1 - i
	i = min(i, i-m) // i-m wraps around if i is the less
	return min(i, i-m)
}
