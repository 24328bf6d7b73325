package cascade

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// A stash has no header. It is records to the end of the file, in any order:
//
//	count     u32, little-endian
//	issuer    u8 length (32), bytes
//	serials   count times: u8 length, bytes
const stashRecordSize = 4 + 1 + len(filter.Issuer{})

// A Stash is Mozilla's update to a cascade: the keys revoked since, in the
// clear. A key that it holds is revoked, and the cascade decides the rest.
// It is safe for concurrent use.
type Stash struct {
	sets map[filter.Issuer]*set
}

// ParseStash reads a stash. An empty file is an empty stash.
func ParseStash(data []byte) (*Stash, error) {
	s := &Stash{sets: map[filter.Issuer]*set{}}
	for record := 1; len(data) > 0; record++ {
		var err error
		if data, err = s.parseRecord(data); err != nil {
			return nil, fmt.Errorf("malformed stash: record %d: %w", record, err)
		}
	}
	return s, nil
}

func (s *Stash) parseRecord(data []byte) (rest []byte, err error) {
	if len(data) < stashRecordSize {
		return nil, errTruncated
	}
	if int(data[4]) != len(filter.Issuer{}) {
		return nil, fmt.Errorf("issuer has %d bytes", data[4])
	}
	count, issuer := binary.LittleEndian.Uint32(data), filter.Issuer(data[5:])
	data = data[stashRecordSize:]
	end := 0
	for range count {
		if end == len(data) || int(data[end]) >= len(data)-end {
			return nil, errTruncated
		}
		end += 1 + int(data[end])
	}
	if s.sets[issuer] == nil {
		s.sets[issuer] = new(set)
	}
	for serial := range filter.Serials(data[:end]).All() {
		s.sets[issuer].add(serial)
	}
	return data[end:], nil
}

// Revoked reports whether the stash holds the key.
func (s *Stash) Revoked(issuer filter.Issuer, serial []byte) bool {
	serials := s.sets[issuer]
	return serials != nil && serials.has(serial)
}

// All yields the issuers in order, each with its distinct serials.
func (s *Stash) All() iter.Seq2[filter.Issuer, filter.Serials] {
	return func(yield func(filter.Issuer, filter.Serials) bool) {
		for _, issuer := range slices.SortedFunc(maps.Keys(s.sets), filter.Issuer.Compare) {
			if !yield(issuer, slices.Clone(s.sets[issuer].serials)) {
				return
			}
		}
	}
}

// BuildStash returns the stash of the Fresh keys of u, sorted and distinct.
func BuildStash(u *filter.Universe) []byte {
	out := []byte{}
	for _, block := range u.Blocks {
		serials := slices.CompactFunc(slices.SortedFunc(block.Fresh.All(), bytes.Compare), bytes.Equal)
		if len(serials) == 0 {
			continue
		}
		out = binary.LittleEndian.AppendUint32(out, uint32(len(serials)))
		out = filter.Serials(out).Append(block.Issuer[:])
		for _, serial := range serials {
			out = filter.Serials(out).Append(serial)
		}
	}
	return out
}
