package crlitedir

import (
	"context"
	"maps"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
)

// A survey is the pass over one issuer's known file that fills in its block.
type survey struct {
	block   *filter.Block
	delta   bool           // whether to fill in Fresh
	revoked map[string]int // the place of each revoked serial in fresh and known
	fresh   []bool
	hint    []uint64 // a Bloom filter of the revoked serials: unlike the map, it stays in cache

	mu      sync.Mutex
	known   []bool
	counter counter
	pending int // parts not yet read
}

func newSurvey(b *filter.Block, delta bool) *survey {
	return &survey{block: b, delta: delta, revoked: map[string]int{}, pending: len(b.Parts)}
}

func (s *survey) addRevoked(serial []byte) {
	if _, ok := s.revoked[string(serial)]; !ok {
		s.revoked[string(serial)] = len(s.fresh)
		s.fresh = append(s.fresh, s.delta)
	}
}

func (s *survey) addPrevious(serial []byte) {
	if i, ok := s.revoked[string(serial)]; ok {
		s.fresh[i] = false
	}
}

// start reads each part in g. The last to end fills in the block.
func (s *survey) start(ctx context.Context, g *errgroup.Group) {
	s.known = make([]bool, len(s.revoked))
	s.hint = make([]uint64, 1<<bits.Len(uint(len(s.revoked)/4)))
	for serial := range s.revoked {
		word, mask := s.hintOf(xxhash.Sum64String(serial))
		*word |= mask
	}
	for _, part := range s.block.Parts {
		g.Go(func() error { return s.read(ctx, part) })
	}
}

func (s *survey) hintOf(hash uint64) (word *uint64, mask uint64) {
	return &s.hint[hash>>18&uint64(len(s.hint)-1)], 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

func (s *survey) read(ctx context.Context, part filter.Part) error {
	var found []int
	var sampled []uint64
	limit := uint64(math.MaxUint64)
	err := part(ctx, func(serials filter.Serials) error {
		found, sampled = found[:0], sampled[:0]
		for serial := range serials.All() {
			hash := xxhash.Sum64(serial)
			if hash <= limit {
				sampled = append(sampled, hash)
			}
			if word, mask := s.hintOf(hash); *word&mask == mask {
				if i, ok := s.revoked[string(serial)]; ok {
					found = append(found, i)
				}
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, i := range found {
			s.known[i] = true
		}
		limit = s.counter.add(sampled)
		return nil
	})
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending--; s.pending == 0 {
		s.finish()
	}
	return nil
}

func (s *survey) finish() {
	b := s.block
	b.Count = s.counter.count()
	for _, serial := range slices.Sorted(maps.Keys(s.revoked)) {
		if i := s.revoked[serial]; s.known[i] {
			b.Revoked = b.Revoked.Append([]byte(serial))
			if s.fresh[i] {
				b.Fresh = b.Fresh.Append([]byte(serial))
			}
		}
	}
}

// A counter estimates the number of distinct hashes, in fixed memory. It keeps
// those below 2^(64-level), at the lowest level that leaves at most sampleSize.
// So neither their order nor their repeats move the estimate.
type counter struct {
	hashes []uint64
	level  int
}

const sampleSize = 2048

// add counts hashes, and returns the largest that can still matter.
func (c *counter) add(hashes []uint64) (limit uint64) {
	for _, hash := range hashes {
		if hash <= c.limit() {
			if c.hashes = append(c.hashes, hash); len(c.hashes) == 2*sampleSize {
				c.thin()
			}
		}
	}
	return c.limit()
}

func (c *counter) limit() uint64 { return math.MaxUint64 >> c.level }

func (c *counter) thin() {
	slices.Sort(c.hashes)
	c.hashes = slices.Compact(c.hashes)
	for len(c.hashes) > sampleSize {
		c.level++
		n, _ := slices.BinarySearch(c.hashes, c.limit()+1)
		c.hashes = c.hashes[:n]
	}
}

func (c *counter) count() uint64 {
	c.thin()
	return uint64(len(c.hashes)) << c.level
}
