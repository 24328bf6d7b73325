// Package distinct counts distinct hashes in bounded memory.
package distinct

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// A Counter keeps the hashes that begin with z zero bits, for the least z that
// leaves at most Limit of them. That is a function of the set alone, so neither
// order nor repeats change the count, and it may decide a filter's bytes.
//
// It is safe for concurrent use.
type Counter struct {
	// Limit is the most hashes that are counted exactly, and must be positive.
	// Over it, the standard error is at most about 1/sqrt(Limit/2).
	Limit int

	zeros  atomic.Uint32 // z so far; written under mu
	mu     sync.Mutex
	hashes []uint64
}

// Wants reports whether Add might keep the hash. It takes no lock.
func (c *Counter) Wants(hash uint64) bool { return hash <= c.ceiling() }

func (c *Counter) ceiling() uint64 { return math.MaxUint64 >> c.zeros.Load() }

// Add counts hashes.
func (c *Counter) Add(hashes ...uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, hash := range hashes {
		if !c.Wants(hash) {
			continue
		}
		if c.hashes = append(c.hashes, hash); len(c.hashes) > c.Limit+c.Limit/2 {
			c.thin()
		}
	}
}

func (c *Counter) thin() {
	slices.Sort(c.hashes)
	c.hashes = slices.Compact(c.hashes)
	for len(c.hashes) > c.Limit {
		c.zeros.Add(1)
		n, _ := slices.BinarySearch(c.hashes, c.ceiling()+1)
		c.hashes = c.hashes[:n]
	}
}

// Count returns how many hashes are kept, times 2^z. It is exact if z is 0.
func (c *Counter) Count() (n uint64, exact bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.thin()
	return uint64(len(c.hashes)) << c.zeros.Load(), c.zeros.Load() == 0
}
