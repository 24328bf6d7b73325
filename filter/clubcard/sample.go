package clubcard

import (
	"math"
	"slices"
	"sync"
)

// A sample collects distinct keys in bounded memory. It keeps those whose first
// word begins with level zero bits, at the lowest level that leaves at most
// limit of them. So neither their order nor their repeats change what it holds,
// and at level 0 it holds them all.
type sample struct {
	limit int

	mu    sync.Mutex
	level int
	keys  []key
}

// add may be called concurrently. It returns the largest first word that the
// sample still wants.
func (s *sample) add(keys []key) (ceiling uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range keys {
		if k[0] <= s.ceiling() {
			if s.keys = append(s.keys, k); len(s.keys) > s.limit+s.limit/2 {
				s.settle()
			}
		}
	}
	return s.ceiling()
}

func (s *sample) ceiling() uint64 { return math.MaxUint64 >> s.level }

// settle must be called after the last add.
func (s *sample) settle() {
	s.keys = sortKeys(s.keys)
	for len(s.keys) > s.limit {
		s.level++
		n, _ := slices.BinarySearchFunc(s.keys, key{s.ceiling() + 1}, key.compare)
		s.keys = s.keys[:n]
	}
}

// complete reports whether the sample holds every key that it was given.
func (s *sample) complete() bool { return s.level == 0 }

// count estimates how many distinct keys the sample was given. It is exact if
// the sample is complete, and otherwise above the limit.
func (s *sample) count() uint64 {
	if s.complete() {
		return uint64(len(s.keys))
	}
	return max(uint64(len(s.keys))<<s.level, uint64(s.limit)+1)
}
