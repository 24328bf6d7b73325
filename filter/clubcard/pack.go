package clubcard

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// A packed clubcard is one of version 4 without its issuers, which a client
// already has, and with the rest of its index shortened. Most blocks of a delta
// are idle: every field is zero but the two offsets, which mean nothing and yet
// must come back as they were. A varint is that of encoding/binary.
//
//	packed
//	    magic    1    'P'
//	    check    8    the start of the SHA-256 of the version 4 bytes
//	    logs          as in version 4
//	    blocks        varint count
//	    busy          a bit for each block, lowest first: 1 if it is not idle
//	    spots         varint count, then the distinct offsets of the idle blocks
//	                  in rising order: approx, then exact, each a signed varint
//	                  of its difference from the spot before (at first, 0)
//	    each block    as below
//	    columns       as in version 4
//
//	idle block        varint index of its spot, left out if there is only one
//
//	busy block        varints: approx m, approx offset, exact m, exact offset,
//	                  2*rank + inverted, count of exceptions; then for each
//	                  exception: length (1), serial

const (
	packedMagic = 'P'
	checkSize   = 8
)

// A spot is the approximate and exact offsets of an idle block.
type spot [2]uint32

func (s spot) compare(t spot) int { return cmp.Or(cmp.Compare(s[0], t[0]), cmp.Compare(s[1], t[1])) }

func (b *block) spot() (s spot, idle bool) {
	idle = b.approx.m == 0 && b.exact.m == 0 && b.rank == 0 && !b.inverted && len(b.exceptions) == 0
	return spot{b.approx.offset, b.exact.offset}, idle
}

func (f *Filter) pack() []byte {
	busy := make([]byte, (len(f.blocks)+7)/8)
	var spots []spot
	for i := range f.blocks {
		if s, idle := f.blocks[i].spot(); idle {
			spots = append(spots, s)
		} else {
			busy[i/8] |= 1 << (i % 8)
		}
	}
	slices.SortFunc(spots, spot.compare)
	spots = slices.Compact(spots)

	check := sha256.Sum256(f.MarshalV4())
	out := f.appendLogs(append([]byte{packedMagic}, check[:checkSize]...), 4)
	out = append(binary.AppendUvarint(out, uint64(len(f.blocks))), busy...)
	out = binary.AppendUvarint(out, uint64(len(spots)))
	var last spot
	for _, s := range spots {
		for i := range s {
			out = binary.AppendVarint(out, int64(s[i])-int64(last[i]))
		}
		last = s
	}
	for i := range f.blocks {
		if s, idle := f.blocks[i].spot(); !idle {
			out = f.blocks[i].appendBusy(out)
		} else if len(spots) > 1 {
			at, _ := slices.BinarySearchFunc(spots, s, spot.compare)
			out = binary.AppendUvarint(out, uint64(at))
		}
	}
	return f.appendColumns(out, 4)
}

func (b *block) appendBusy(out []byte) []byte {
	shape := 2*uint32(b.rank) + uint32(bit(b.inverted))
	for _, v := range []uint32{b.approx.m, b.approx.offset, b.exact.m, b.exact.offset, shape, uint32(b.exceptions.Count())} {
		out = binary.AppendUvarint(out, uint64(v))
	}
	return append(out, b.exceptions...)
}

// unpack returns the version 4 bytes. It accepts only what pack writes.
func unpack(packed []byte, issuers []filter.Issuer) ([]byte, error) {
	if len(packed) == 0 || packed[0] != packedMagic {
		return nil, errors.New("not a packed clubcard")
	}
	d := &decoder{rest: packed[1:], version: 4}
	d.bytes(checkSize)
	f := &Filter{logs: d.logs()}
	if n := d.varint(4); d.err == nil && n != uint64(len(issuers)) {
		return nil, fmt.Errorf("packed clubcard has %d issuers, but %d were given", n, len(issuers))
	}
	busy := d.bytes((len(issuers) + 7) / 8)
	spots := d.spots()
	f.blocks = make([]block, len(issuers))
	for i := range f.blocks {
		if busy[i/8]>>(i%8)&1 != 0 {
			f.blocks[i] = d.busyBlock()
		} else {
			f.blocks[i] = d.idleBlock(spots)
		}
		f.blocks[i].issuer = issuers[i]
	}
	f.approx, f.exact = d.columns()
	if d.err == nil {
		d.err = f.index()
	}
	if d.err != nil {
		return nil, fmt.Errorf("malformed packed clubcard: %w", d.err)
	}
	// Packing again tests the check value, and that each field had its one spelling.
	if !bytes.Equal(f.pack(), packed) {
		return nil, errors.New("packed clubcard is damaged, or was made for other issuers")
	}
	return f.MarshalV4(), nil
}

// varint reads a varint whose value fits in width bytes.
func (d *decoder) varint(width int) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 {
		d.fail("truncated, or a varint is too long")
		return 0
	}
	d.rest = d.rest[n:]
	return d.fit(v, width)
}

func (d *decoder) spots() []spot {
	spots := make([]spot, d.room(d.varint(4), len(spot{})))
	var last spot
	for i := range spots {
		for j := range last {
			zigzag := d.varint(5)
			last[j] += uint32(zigzag>>1) ^ -uint32(zigzag&1)
		}
		spots[i] = last
	}
	return spots
}

func (d *decoder) idleBlock(spots []spot) block {
	var at uint64
	if len(spots) > 1 {
		at = d.varint(4)
	}
	if at >= uint64(len(spots)) {
		d.fail("an idle block has no offsets")
		return block{}
	}
	return block{approx: band{offset: spots[at][0]}, exact: band{offset: spots[at][1]}}
}

func (d *decoder) busyBlock() (b block) {
	b.approx = band{m: uint32(d.varint(4)), offset: uint32(d.varint(4))}
	b.exact = band{m: uint32(d.varint(4)), offset: uint32(d.varint(4))}
	shape := d.varint(2)
	b.rank, b.inverted = uint8(d.fit(shape/2, 1)), shape%2 == 1
	b.exceptions = d.serials(d.room(d.varint(2), 1))
	return b
}
