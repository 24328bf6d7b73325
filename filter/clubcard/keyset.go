package clubcard

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/radix"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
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
	keys := make([]key, 0, serials.Count())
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
