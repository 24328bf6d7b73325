package clubcard

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/lanes"
	"github.com/limelite-pki/limelite/internal/radix"
)

// compare orders keys by their words, lowest first.
func (k key) compare(l key) int {
	if k[0] != l[0] {
		return cmp.Compare(k[0], l[0])
	}
	return slices.Compare(k[1:], l[1:])
}

// sortKeys sorts keys and drops repeats, in place.
func sortKeys(keys []key) []key {
	radix.Sort(keys, func(k *key) uint64 { return k[0] }, key.compare)
	return slices.Compact(keys)
}

// hashKeys returns the keys of an issuer's serials.
func hashKeys(issuer filter.Issuer, serials filter.Serials) []key {
	keys := make([]key, 0, count(serials))
	for serial := range serials.All() {
		digest := lanes.One(issuer[:], serial)
		keys = append(keys, keyOf(&digest))
	}
	return keys
}

// A keySet is a sorted list of keys, indexed to be quick at saying no.
type keySet struct {
	keys []key

	// The range of keys is cut into about one bucket for each.
	hints []uint64 // for each bucket, a bit for each of its keys
	first []uint32 // for each bucket, where its keys begin
}

// newKeySet keeps and reorders keys.
func newKeySet(keys []key) *keySet {
	s := &keySet{keys: sortKeys(keys)}
	s.hints = make([]uint64, len(s.keys)+1)
	s.first = make([]uint32, len(s.hints)+1)
	for i := range s.keys {
		bucket, hint := s.bucket(&s.keys[i])
		s.hints[bucket] |= hint
		s.first[bucket+1]++
	}
	for i := range s.hints {
		s.first[i+1] += s.first[i]
	}
	return s
}

func (s *keySet) bucket(k *key) (bucket, hint uint64) {
	return (k[0] >> 32) * uint64(len(s.hints)) >> 32, 1 << (k[1] % 64)
}

func (s *keySet) has(k *key) bool {
	bucket, hint := s.bucket(k)
	if s.hints[bucket]&hint == 0 {
		return false
	}
	keys := s.keys[s.first[bucket]:s.first[bucket+1]]
	if len(keys) <= 8 { // unless serials were picked to share a bucket
		return slices.Contains(keys, *k)
	}
	_, found := slices.BinarySearchFunc(keys, *k, key.compare)
	return found
}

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
