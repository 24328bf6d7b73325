package vacuum

import "sync"

const slots = 4

// A bucket is four fingerprints in ascending order. An empty slot is 0.
type bucket [slots]uint64

// with returns b with fingerprint f in place of the one in slot i.
func (b bucket) with(i int, f uint64) bucket {
	b[i] = f
	for _, pair := range [...][2]int{{0, 1}, {2, 3}, {0, 2}, {1, 3}, {1, 2}} {
		x, y := &b[pair[0]], &b[pair[1]]
		*x, *y = min(*x, *y), max(*x, *y)
	}
	return b
}

// The bounds of a bucket's width in bits, for fingerprints of 5 and of 28 bits.
const minWidth, maxWidth = 16, 108

// A layout is how a bucket of some width is stored, which is semi-sorted:
//
//	code   12 to 15 bits, the rank of the four high parts among all that ascend
//	lows   the low part of each fingerprint
//
// Order carries no information, so the code saves a bit a slot. The paper has
// only the 12-bit code, for high parts below 16. The longer ones let the error
// rate go in steps of a quarter of a bit a slot.
type layout struct {
	width, codeBits, lowBits uint64
	limit                    uint64 // every fingerprint is below it
	codes                    uint64 // every code is below it
}

func newLayout(width uint64) layout {
	high := [...]uint64{16, 19, 23, maxHigh}[width%4] // the most whose codes fit
	l := layout{width: width, codeBits: 12 + width%4, lowBits: width/4 - 3, codes: rank(0, 0, 0, high)}
	l.limit = high << l.lowBits
	return l
}

const maxHigh = 28

// rank numbers a ≤ b ≤ c ≤ d in the combinatorial number system.
func rank(a, b, c, d uint64) uint64 {
	return a + b*(b+1)/2 + c*(c+1)*(c+2)/6 + d*(d+1)*(d+2)*(d+3)/24
}

// highParts returns the inverse of rank.
var highParts = sync.OnceValue(func() [][slots]uint8 {
	parts := make([][slots]uint8, 0, rank(0, 0, 0, maxHigh))
	for d := range uint8(maxHigh) {
		for c := range d + 1 {
			for b := range c + 1 {
				for a := range b + 1 {
					parts = append(parts, [slots]uint8{a, b, c, d})
				}
			}
		}
	}
	return parts
})

// A comparer matches a fingerprint with a bucket's four slots at once. That takes
// a bucket that fits a word, and low parts with room for a high part.
type comparer struct {
	spread            []uint64 // for each code, its high parts where their low parts lie
	ones, tops        uint64   // the lowest and the highest bit of each low part
	codeMask, lowMask uint64
}

var comparers = func() (byWidth [maxWidth + 1]func() comparer) {
	for width := uint64(32); width <= 64; width++ {
		byWidth[width] = sync.OnceValue(newLayout(width).comparer)
	}
	return byWidth
}()

func (l layout) comparer() comparer {
	c := comparer{spread: make([]uint64, l.codes), codeMask: 1<<l.codeBits - 1, lowMask: 1<<l.lowBits - 1}
	for s := range uint64(slots) {
		at := l.codeBits + s*l.lowBits
		c.ones |= 1 << at
		for code, parts := range highParts()[:l.codes] {
			c.spread[code] |= uint64(parts[s]) << at
		}
	}
	c.tops = c.ones << (l.lowBits - 1)
	return c
}

func (t *table) bucket(i uint64) (b bucket) {
	at := i * t.width
	high := t.highParts[t.data.field(at, t.codeBits)]
	at += t.codeBits
	for s := range b {
		b[s] = uint64(high[s])<<t.lowBits | t.data.field(at, t.lowBits)
		at += t.lowBits
	}
	return b
}

func (t *table) setBucket(i uint64, b bucket) {
	at, n := i*t.width, t.lowBits
	t.data.setField(at, t.codeBits, rank(b[0]>>n, b[1]>>n, b[2]>>n, b[3]>>n))
	at += t.codeBits
	for _, f := range b {
		t.data.setField(at, n, f&(1<<n-1))
		at += n
	}
}

// hasRoom reports whether the first slot of bucket i is empty.
func (t *table) hasRoom(i uint64) bool {
	at := i * t.width
	return t.data.field(at+t.codeBits, t.lowBits) == 0 && t.highParts[t.data.field(at, t.codeBits)][0] == 0
}
