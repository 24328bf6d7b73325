package clubcard

import (
	"slices"
	"sync"
)

// A record is what one pass over a block's parts saw: the test that it put each
// key to, and the keys that passed. It spares the check a pass of its own.
//
// It shares no memory with the filter or the samples, so that a later fault in
// either cannot hide by changing both sides of a comparison.
type record struct {
	band  band
	rank  uint8 // how many of layer.sifted were asked
	limit int

	mu     sync.Mutex
	passed []key // in any order and with repeats, less those that must read revoked
	lost   bool  // more than limit passed
}

// add may be called concurrently.
func (r *record) add(keys []key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lost = r.lost || len(keys) > r.limit-len(r.passed); r.lost {
		r.passed = nil
		return
	}
	r.passed = append(r.passed, keys...)
}

// describes reports whether b has the recorded band and rank, and r holds all
// that passed. The caller must compare the columns, which the blocks share.
func (r *record) describes(b *block) bool {
	return r != nil && !r.lost && r.band == b.approx && r.rank == b.rank
}

func cloneColumns(columns []column) []column {
	clones := make([]column, len(columns))
	for i, c := range columns {
		clones[i] = slices.Clone(c)
	}
	return clones
}
