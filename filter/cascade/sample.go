package cascade

import (
	"maps"
	"sync"
	"sync/atomic"
)

// maxSample puts the standard error of an estimate at about 2%, which moves
// the size of a cascade by far less: its optimum is flat.
const maxSample = 4096

// A sample estimates the number of distinct hashes in bounded memory. It keeps
// those whose low bits are zero, for the fewest low bits that leave at most
// maxSample. That is a function of the set alone, so neither order nor repeats
// change it, and it is exact for small sets. It is safe for concurrent use.
type sample struct {
	mask atomic.Uint64 // the low bits; written under mu
	mu   sync.Mutex
	kept map[uint64]struct{}
}

// wants reports whether add might keep the hash. It takes no lock.
func (s *sample) wants(hash uint64) bool { return hash&s.mask.Load() == 0 }

func (s *sample) add(hash uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.wants(hash) {
		return
	}
	if s.kept == nil {
		s.kept = map[uint64]struct{}{}
	}
	s.kept[hash] = struct{}{}
	for len(s.kept) > maxSample {
		s.mask.Store(s.mask.Load()<<1 | 1)
		maps.DeleteFunc(s.kept, func(h uint64, _ struct{}) bool { return !s.wants(h) })
	}
}

func (s *sample) estimate() uint64 { return uint64(len(s.kept)) * (s.mask.Load() + 1) }
