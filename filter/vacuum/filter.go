package vacuum

import (
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"
)

// ErrFull is the error of [Filter.Add] when it finds no room for a key.
var ErrFull = errors.New("the vacuum filter has no room for the key")

// A Filter is an approximate set of keys, of fixed size. Make one with [New].
// Lookups may run concurrently, but not beside Add or Delete.
type Filter struct{ table table }

const maxCapacity = 1_000_000_000

// New returns an empty filter for capacity keys, at most a billion. With that
// many it claims about the share rate of all other keys, or fewer. The lowest
// rate is 3e-8.
//
// A filter takes about 2.1 + 1.05·log2(1/rate) bits a key. From a quarter of a
// million keys to a few million, rounding can add up to an eighth.
func New(capacity int, rate float64) (*Filter, error) {
	width, err := widthFor(capacity, rate)
	if err != nil {
		return nil, err
	}
	return &Filter{*tableFor(uint64(capacity), width)}, nil
}

// widthFor checks the arguments of New, and returns the narrowest bucket for them.
func widthFor(capacity int, rate float64) (uint64, error) {
	if capacity < 0 || capacity > maxCapacity {
		return 0, fmt.Errorf("a vacuum filter's capacity must be from 0 to %d, not %d", maxCapacity, capacity)
	}
	for width := uint64(minWidth); width <= maxWidth && rate < 1; width++ {
		// A lookup meets the fingerprints of two buckets, which are 95% full.
		if 2*slots*0.95 <= rate*float64(newLayout(width).limit-1) {
			return width, nil
		}
	}
	return 0, fmt.Errorf("a vacuum filter's false-positive rate must be at least 3e-8 and under 1, not %g", rate)
}

// tableFor returns a table for n keys. Under about 3,000 it aims below 95%
// load, since chance weighs more there.
func tableFor(n, width uint64) *table {
	return newTable(max(bucketsFor(n), min((n+n/32+64)/slots, smallTable)), width)
}

// Add adds a key, or returns [ErrFull] and changes nothing. That is rare below
// the capacity, unless keys repeat: each Add takes a slot, and one key has at
// most eight.
func (f *Filter) Add(key []byte) error {
	if !f.table.insert(f.table.locate(xxhash.Sum64(key))) {
		return ErrFull
	}
	return nil
}

// Contains reports whether the key may be in the set. False is always right.
func (f *Filter) Contains(key []byte) bool { return f.table.contains(xxhash.Sum64(key)) }

// Delete undoes one Add of the key. The key must have been added: deleting any
// other may remove a key that looks the same.
func (f *Filter) Delete(key []byte) { f.table.remove(f.table.locate(xxhash.Sum64(key))) }

// Len returns the number of keys, with their repeats.
func (f *Filter) Len() int { return int(f.table.count) }

// Size returns the size of the table in bytes.
func (f *Filter) Size() int { return len(f.table.data) }
