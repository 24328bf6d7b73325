package export

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
)

const (
	indexName = "index.bin"
	nameSize  = 32
	maxFiles  = math.MaxUint16
)

// index returns the index of c2sp.org/upki-revocation. Integers are big-endian.
//
//	upkiidx1
//	files      u16 count
//	logs       u32 count
//	each file  its name, padded with zeros to 32 bytes
//	each log   in order: ID (32), the position of its entries (u64), their count (u16)
//	each entry file number (u16), low (u64), high (u64)
func index(files []file) ([]byte, error) {
	const logSize, entrySize = 42, 18
	be := binary.BigEndian
	entries := map[formats.Digest][]byte{}
	for i, f := range files {
		card, err := clubcard.Parse(f.data)
		if err != nil {
			return nil, err
		}
		for _, in := range card.Logs() {
			entries[in.Log] = be.AppendUint64(be.AppendUint64(be.AppendUint16(entries[in.Log], uint16(i)), in.Low), in.High)
		}
	}
	out := be.AppendUint32(be.AppendUint16([]byte("upkiidx1"), uint16(len(files))), uint32(len(entries)))
	for _, f := range files {
		out = append(append(out, f.Name...), make([]byte, nameSize-len(f.Name))...)
	}
	start := len(out) + logSize*len(entries)
	var sections []byte
	for _, id := range slices.SortedFunc(maps.Keys(entries), formats.Digest.Compare) {
		out = be.AppendUint64(append(out, id[:]...), uint64(start+len(sections)))
		out = be.AppendUint16(out, uint16(len(entries[id])/entrySize))
		sections = append(sections, entries[id]...)
	}
	return append(out, sections...), nil
}
