package crlitedir

import (
	"bytes"
	"context"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/radix"
)

// A survey is the pass over one issuer's known file that fills in its block.
type survey struct {
	block   *filter.Block
	listed  filter.Serials // the revoked file, with its repeats
	revoked map[string]int // where each serial is last in listed, counting serials
	fresh   []bool         // for each of listed
	hint    []uint64       // a Bloom filter of the revoked serials: unlike the map, it stays in cache

	mu      sync.Mutex
	known   []bool // for each of listed, and never set for a serial that comes again
	counter counter
	pending int // parts not yet read
}

// newSurvey keeps listed. delta says whether to fill in Fresh.
func newSurvey(b *filter.Block, listed filter.Serials, delta bool) *survey {
	n := 0
	for range listed.All() {
		n++
	}
	s := &survey{
		block: b, listed: listed, revoked: make(map[string]int, n), fresh: slices.Repeat([]bool{delta}, n),
		hint: make([]uint64, 1<<bits.Len(uint(n/4))), known: make([]bool, n), pending: len(b.Parts),
	}
	// The map's keys share one allocation.
	for i, rest := 0, string(listed); i < n; i++ {
		end := 1 + int(rest[0])
		s.revoked[rest[1:end]] = i
		word, mask := s.hintOf(xxhash.Sum64String(rest[1:end]))
		*word |= mask
		rest = rest[end:]
	}
	return s
}

func (s *survey) addPrevious(serial []byte) {
	if i, ok := s.revoked[string(serial)]; ok {
		s.fresh[i] = false
	}
}

// start reads each part in g. The last to end fills in the block.
func (s *survey) start(ctx context.Context, g *errgroup.Group) {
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
	type revocation struct {
		serial []byte
		fresh  bool
	}
	known, i := make([]revocation, 0, len(s.revoked)), 0
	for serial := range s.listed.All() {
		if s.known[i] {
			known = append(known, revocation{serial, s.fresh[i]})
		}
		i++
	}
	radix.Sort(known,
		func(r *revocation) uint64 { return radix.Head(r.serial) },
		func(a, b revocation) int { return bytes.Compare(a.serial, b.serial) })
	b.Revoked = slices.Grow(b.Revoked, len(s.listed))
	for _, r := range known {
		if b.Revoked = b.Revoked.Append(r.serial); r.fresh {
			b.Fresh = b.Fresh.Append(r.serial)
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
