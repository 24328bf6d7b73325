package vacuum

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
)

// A Dynamic is an approximate set of any size, which mirrors a set that the
// caller stores elsewhere. Make one with [NewDynamic]. It is safe for
// concurrent use.
//
// When its table is full it chains another, and each adds to the time and the
// error rate of a lookup. [Dynamic.Rebuild] makes them one again.
type Dynamic struct {
	capacity, width uint64
	seed            maphash.Seed

	rebuilding sync.Mutex

	mu      sync.RWMutex
	chain   *chain
	journal map[identity]bool // during a rebuild, whether a key's last update was an Add
}

// An identity tells keys apart during a rebuild, even those that were chosen to
// have one hash. The check is seeded at random, and decides nothing else.
type identity struct{ hash, check uint64 }

func (d *Dynamic) identify(key []byte) identity {
	return identity{xxhash.Sum64(key), maphash.Bytes(d.seed, key)}
}

func (a identity) compare(b identity) int {
	return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.check, b.check))
}

// NewDynamic returns an empty set. Its first table is that of [New].
func NewDynamic(capacity int, rate float64) (*Dynamic, error) {
	width, err := widthFor(capacity, rate)
	if err != nil {
		return nil, err
	}
	n := uint64(capacity)
	return &Dynamic{capacity: n, width: width, seed: maphash.MakeSeed(), chain: newChain(n, width)}, nil
}

// Add adds a key. Call it after the key enters the store. Adding a key again
// only takes up room until the next rebuild.
func (d *Dynamic) Add(key []byte) { d.update(key, true) }

// Delete removes a key, which must be in the set. Call it once, before the key
// leaves the store. A key that was added twice, or that several tables claim,
// may stay as a false positive until the next rebuild.
func (d *Dynamic) Delete(key []byte) { d.update(key, false) }

func (d *Dynamic) update(key []byte, present bool) {
	id := d.identify(key)
	d.mu.Lock()
	defer d.mu.Unlock()
	if present {
		d.chain.add(id.hash)
	} else {
		d.chain.remove(id.hash)
	}
	if d.journal != nil {
		d.journal[id] = present
	}
}

// Contains reports whether the key may be in the set. False is always right.
func (d *Dynamic) Contains(key []byte) bool {
	hash := xxhash.Sum64(key)
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.chain.contains(hash)
}

// Tables returns the length of the chain. Over 1, a rebuild would help.
func (d *Dynamic) Tables() int {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return len(d.chain.tables)
}

// Rebuild replaces the chain with one table of the keys in the store. The table
// has room for an eighth more, and at least the first capacity. Lookups and
// updates go on meanwhile, and wait only while those updates are replayed.
//
// keys must read the store when it is iterated, and no earlier. It need not be
// a snapshot: it may repeat keys, and may or may not yield those that are added
// or deleted meanwhile. If it yields an error, the chain stays.
//
// A rebuild holds 16 bytes for each key.
func (d *Dynamic) Rebuild(keys iter.Seq2[[]byte, error]) error {
	d.rebuilding.Lock()
	defer d.rebuilding.Unlock()
	d.setJournal(map[identity]bool{})
	defer d.setJournal(nil)

	var stored []identity
	for key, err := range keys {
		if err != nil {
			return fmt.Errorf("rebuilding a vacuum filter: %w", err)
		}
		stored = append(stored, d.identify(key))
	}
	slices.SortFunc(stored, identity.compare)
	stored = slices.Compact(stored)
	n := uint64(len(stored))
	next := newChain(max(n+n/8, d.capacity), d.width)
	for _, id := range stored {
		next.add(id.hash)
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	for id, present := range d.journal {
		switch _, had := slices.BinarySearchFunc(stored, id, identity.compare); {
		case present && !had:
			next.add(id.hash)
		case had && !present:
			next.remove(id.hash)
		}
	}
	d.chain = next
	return nil
}

func (d *Dynamic) setJournal(journal map[identity]bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.journal = journal
}

// RebuildEvery waits for the interval and calls Rebuild, over and over. It
// returns the first error, or that of ctx.
func (d *Dynamic) RebuildEvery(ctx context.Context, interval time.Duration, keys iter.Seq2[[]byte, error]) error {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(interval):
			if err := d.Rebuild(keys); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
