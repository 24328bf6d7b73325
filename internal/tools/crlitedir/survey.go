package crlitedir

import (
	"bytes"
	"context"
	"math/bits"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/distinct"
	"github.com/limelite-pki/limelite/internal/base/radix"
)

// sampleSize is how many serials of an issuer are counted exactly. A Count decides
// bytes of a filter, so this is fixed for good.
const sampleSize = 2048

// A survey is the pass over one issuer's known file that fills in its block.
type survey struct {
	block   *filter.Block
	listed  filter.Serials // the revoked file, with its repeats
	revoked map[string]int // where each serial is last in listed, counting serials
	fresh   []bool         // for each of listed
	hint    []uint64       // a Bloom filter of the revoked serials: unlike the map, it stays in cache
	counter distinct.Counter

	mu      sync.Mutex
	known   []bool // for each of listed, and never set for a serial that comes again
	pending int    // parts not yet read
}

// newSurvey keeps listed. delta says whether to fill in Fresh.
func newSurvey(b *filter.Block, listed filter.Serials, delta bool) *survey {
	n := listed.Count()
	s := &survey{
		block: b, listed: listed, revoked: make(map[string]int, n), fresh: slices.Repeat([]bool{delta}, n),
		hint: make([]uint64, 1<<bits.Len(uint(n/4))), known: make([]bool, n), pending: len(b.Parts),
		counter: distinct.Counter{Limit: sampleSize},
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
	err := part(ctx, func(serials filter.Serials) error {
		found, sampled = found[:0], sampled[:0]
		for serial := range serials.All() {
			hash := xxhash.Sum64(serial)
			if s.counter.Wants(hash) {
				sampled = append(sampled, hash)
			}
			if word, mask := s.hintOf(hash); *word&mask == mask {
				if i, ok := s.revoked[string(serial)]; ok {
					found = append(found, i)
				}
			}
		}
		s.counter.Add(sampled...)
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, i := range found {
			s.known[i] = true
		}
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
	b.Count, _ = s.counter.Count()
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
