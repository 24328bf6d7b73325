package cascade

import (
	"bytes"
	"hash/maphash"

	"github.com/limelite-pki/limelite/filter"
)

// A set is a list of distinct serials with an index. It takes a fraction of the
// memory of a map and holds no pointers, which matters at ten million
// revocations. The zero set is empty.
type set struct {
	serials filter.Serials // in order of arrival
	count   int

	// slots is an open-addressed table. An empty slot is 0. Any other is the
	// top of a serial's hash above the position of its first byte in serials.
	slots []uint64

	// The seed is random so that nobody can choose serials that collide. It
	// decides places in slots and nothing else.
	seed maphash.Seed
}

const positionMask = 1<<40 - 1

func (s *set) has(serial []byte) bool {
	if s.count == 0 {
		return false
	}
	slot, _ := s.find(serial)
	return *slot != 0
}

// add reports whether the serial was new.
func (s *set) add(serial []byte) bool {
	s.reserve(s.count + 1)
	slot, tag := s.find(serial)
	if *slot != 0 {
		return false
	}
	*slot = tag | uint64(len(s.serials)+1)
	s.serials = s.serials.Append(serial)
	s.count++
	return true
}

// addAll adds a list, and sizes the set for it first.
func (s *set) addAll(serials filter.Serials) {
	s.reserve(s.count + serials.Count())
	s.serials = append(make(filter.Serials, 0, len(s.serials)+len(serials)), s.serials...)
	for serial := range serials.All() {
		s.add(serial)
	}
}

// reserve makes room for n serials, with a quarter of the slots left empty.
func (s *set) reserve(n int) {
	if n <= len(s.slots)/4*3 {
		return
	}
	size := max(8, len(s.slots))
	for n > size/4*3 {
		size *= 2
	}
	s.slots, s.seed = make([]uint64, size), maphash.MakeSeed()
	position := 1
	for serial := range s.serials.All() {
		slot, tag := s.find(serial)
		*slot = tag | uint64(position)
		position += 1 + len(serial)
	}
}

// find returns the slot that holds the serial, or else the one that would.
func (s *set) find(serial []byte) (slot *uint64, tag uint64) {
	h := maphash.Bytes(s.seed, serial)
	tag = h &^ positionMask
	for ; ; h++ {
		slot = &s.slots[h&uint64(len(s.slots)-1)]
		if *slot == 0 || *slot&^positionMask == tag && bytes.Equal(s.at(*slot&positionMask), serial) {
			return slot, tag
		}
	}
}

func (s *set) at(position uint64) []byte {
	return s.serials[position:][:s.serials[position-1]]
}
