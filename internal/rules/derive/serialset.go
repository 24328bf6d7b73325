package derive

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

// A serialSet numbers a few serials, to be found among very many. A Bloom filter
// in front of the table turns nearly all others away for one multiplication.
type serialSet struct {
	serial func(n int) formats.Serial // a serial's number is the first that gives it
	bloom  bloom

	// slots is an open-addressed table of numbers plus one, a fifth the size of a
	// map. The seed decides places in it and nothing else.
	slots []int32
	seed  maphash.Seed
}

// newSerialSet keeps serial, which gives the serials by number.
func newSerialSet(size int, serial func(n int) formats.Serial) *serialSet {
	s := &serialSet{serial, make(bloom, size/2+1), make([]int32, 2*size+1), maphash.MakeSeed()}
	for n := range size {
		serial := serial(n)
		if slot := s.slot([]byte(serial)); *slot == 0 {
			*slot = int32(n + 1)
			word, mask := s.bloom.locate(tailOf([]byte(serial)))
			*word |= mask
		}
	}
	return s
}

// slot returns the slot that holds a serial, or else the one that would.
func (s *serialSet) slot(serial []byte) *int32 {
	i, _ := bits.Mul64(maphash.Bytes(s.seed, serial), uint64(len(s.slots)))
	for s.slots[i] != 0 && string(s.serial(int(s.slots[i]-1))) != string(serial) {
		if i++; i == uint64(len(s.slots)) {
			i = 0
		}
	}
	return &s.slots[i]
}

// number returns a serial's number, or -1.
func (s *serialSet) number(serial []byte) int32 { return *s.slot(serial) - 1 }

// among returns the number of each of serials that is in the set.
func (s *serialSet) among(serials filter.Serials) (found []int32) {
	for {
		var serial []byte
		if serial, serials = s.bloom.next(serials); serial == nil {
			return found
		}
		if n := s.number(serial); n >= 0 {
			found = append(found, n)
		}
	}
}

// A bloom is a Bloom filter that has three bits of one word for each serial.
type bloom []uint64

func (b bloom) locate(tail uint64) (word *uint64, mask uint64) {
	hi, lo := bits.Mul64(tail, 0x9e3779b97f4a7c15)
	h := hi ^ lo
	return &b[(h>>32)*uint64(len(b))>>32], 1<<(h&63) | 1<<(h>>6&63) | 1<<(h>>12&63)
}

// next returns the first of serials that b may hold, or nil, and those after it.
// Its loop calls nothing, and so runs in registers.
func (b bloom) next(serials filter.Serials) (serial []byte, rest filter.Serials) {
	for at := 0; at < len(serials); {
		end := at + 1 + int(serials[at])
		if word, mask := b.locate(tailOf(serials[at+1 : end])); *word&mask == mask {
			return serials[at+1 : end], serials[end:]
		}
		at = end
	}
	return nil, nil
}

// tailOf returns the last eight bytes of a serial, where a CA's serials differ.
func tailOf(serial []byte) (tail uint64) {
	if len(serial) >= 8 {
		return binary.BigEndian.Uint64(serial[len(serial)-8:])
	}
	for _, b := range serial {
		tail = tail<<8 | uint64(b)
	}
	return tail
}
