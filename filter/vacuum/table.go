package vacuum

import "slices"

// A table is a vacuum filter of 64-bit hashes.
type table struct {
	layout
	buckets uint64
	count   uint64 // of fingerprints
	ranges  [4]uint64
	data    bitString

	highParts [][slots]uint8
	quick     comparer // zero if the width has none
}

func newTable(buckets, width uint64) *table {
	t := &table{layout: newLayout(width), buckets: buckets, data: newBitString(buckets * width), highParts: highParts()}
	if buckets > smallTable {
		t.ranges = selectRanges(buckets)
	}
	if quick := comparers[width]; quick != nil {
		t.quick = quick()
	}
	return t
}

func (t *table) clone() *table {
	c := *t
	c.data = slices.Clone(t.data)
	return &c
}

// locate returns the first bucket and the fingerprint of a hash.
func (t *table) locate(hash uint64) (i, f uint64) {
	return scale(uint32(hash>>32), t.buckets), 1 + scale(uint32(hash), t.limit-1)
}

// contains is holds for a hash. It does not branch on what it loads, so the
// cache misses of one lookup overlap those of the next.
func (t *table) contains(hash uint64) bool {
	i, f := t.locate(hash)
	q := &t.quick
	if q.spread == nil {
		return t.holds(i, f)
	}
	j := t.alternate(i, f)
	var x, y uint64
	if t.width <= maxField {
		x, y = t.data.load(i*t.width), t.data.load(j*t.width)
	} else {
		x, y = t.data.word(i*t.width), t.data.word(j*t.width)
	}
	low, high := f&q.lowMask*q.ones, f>>(t.lowBits&63)*q.ones
	// The place of a slot that holds f becomes zero, and borrows from above.
	x = (x ^ low) | (q.spread[x&q.codeMask] ^ high)
	y = (y ^ low) | (q.spread[y&q.codeMask] ^ high)
	return ((x-q.ones)&^x|(y-q.ones)&^y)&q.tops != 0
}

// holds reports whether f is in bucket i or in its alternate.
func (t *table) holds(i, f uint64) bool {
	first, second := t.bucket(i), t.bucket(t.alternate(i, f))
	return slices.Contains(first[:], f) || slices.Contains(second[:], f)
}

// remove deletes one f from bucket i or else from its alternate, and reports
// whether there was one.
func (t *table) remove(i, f uint64) bool {
	for _, i := range [...]uint64{i, t.alternate(i, f)} {
		b := t.bucket(i)
		if s := slices.Index(b[:], f); s >= 0 {
			t.setBucket(i, b.with(s, 0))
			t.count--
			return true
		}
	}
	return false
}

const maxEvictions = 500

// insert adds f to bucket i or to its alternate. If it finds no room it returns
// false, and the table is as it was.
func (t *table) insert(i, f uint64) bool {
	j := t.alternate(i, f)
	ok := t.put(i, f) || t.put(j, f) || t.lookAhead(i, f) || t.lookAhead(j, f) || t.evict(j, f)
	if ok {
		t.count++
	}
	return ok
}

func (t *table) put(i, f uint64) bool {
	ok := t.hasRoom(i)
	if ok {
		t.setBucket(i, t.bucket(i).with(0, f))
	}
	return ok
}

// lookAhead puts f in the full bucket i, if one of its fingerprints can move
// straight to an empty slot.
func (t *table) lookAhead(i, f uint64) bool {
	b := t.bucket(i)
	for s, other := range b {
		if t.put(t.alternate(i, other), other) {
			t.setBucket(i, b.with(s, f))
			return true
		}
	}
	return false
}

// evict walks from the full bucket i, each fingerprint pushing out the next.
// The walk is seeded by its start, so it is the same on every machine.
func (t *table) evict(i, f uint64) bool {
	var placed [maxEvictions]uint32
	seed := i<<32 | f
	for step := range placed {
		seed = mix(seed)
		b, s := t.bucket(i), int(seed%slots)
		t.setBucket(i, b.with(s, f))
		placed[step], f = uint32(f), b[s]
		if i = t.alternate(i, f); t.lookAhead(i, f) {
			return true
		}
	}
	// The fingerprint in hand is another key's, so walk back.
	for _, intruder := range slices.Backward(placed[:]) {
		i = t.alternate(i, f)
		b := t.bucket(i)
		t.setBucket(i, b.with(slices.Index(b[:], uint64(intruder)), f))
		f = uint64(intruder)
	}
	return false
}
