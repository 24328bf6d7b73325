package vacuum

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/limelite-pki/limelite/filter/internal/rewrite"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/rice"
)

// A delta lists the layers of the new cascade. Integers are little-endian.
//
//	header  "limelite/vacuum-delta/v1\n"
//	        check     the first 8 bytes of the SHA-256 of the new cascade
//	        inverted  u8
//	        layers    u8
//	layer   as in a cascade; or a zero byte, then two lists: the entries to
//	        remove from the base's layer of this depth, and those to add
//	list    count     u32
//	        gaps      the Rice codes of the entries
//
// Every layer is as large as a piece of the base or of the delta, so a small
// delta cannot ask for much memory.
const deltaName = "vacuum-delta"

// encodeDelta returns the delta to c, whose encoding is full. A layer that has
// no edit is sent whole.
func encodeDelta(c *Cascade, edits []*edit, full []byte) []byte {
	check := rewrite.CheckOf(full)
	out := c.appendOutline(append([]byte(envelope.Header(deltaName)), check[:]...))
	for depth, t := range c.layers {
		if e := edits[depth]; e != nil {
			out = appendList(appendList(append(out, 0), t, e.removed), t, e.added)
		} else {
			out = appendLayer(out, t)
		}
	}
	return out
}

// applyDelta returns the encoded cascade that delta makes of base.
func applyDelta(base *Cascade, delta []byte) (full []byte, stated rewrite.Check, err error) {
	body, err := envelope.Cut(delta, deltaName)
	if err != nil {
		return nil, stated, err
	}
	c, err := parseLayers(body[copy(stated[:], body):], base.cutChange)
	if err != nil {
		return nil, stated, err
	}
	return c.encode(), stated, nil
}

// cutChange reads one layer of a delta whose base is c.
func (c *Cascade) cutChange(depth int, data []byte) (t *table, rest []byte, err error) {
	if len(data) == 0 || data[0] != 0 {
		return cutLayer(data)
	}
	if depth >= len(c.layers) {
		return nil, nil, errors.New("the base has no such layer")
	}
	t = c.layers[depth].clone()
	var e edit
	if e.removed, rest, err = cutList(data[1:], t); err != nil {
		return nil, nil, err
	}
	if e.added, rest, err = cutList(rest, t); err != nil {
		return nil, nil, err
	}
	if !t.apply(e) {
		return nil, nil, errors.New("an entry to remove is missing, or one to add has no room")
	}
	return t, rest, nil
}

// riceParameter suits count entries that are spread evenly over those of t.
func riceParameter(t *table, count uint64) uint8 {
	return uint8(bits.Len64(t.buckets * t.limit / max(count, 1) / 2))
}

func appendList(out []byte, t *table, list []uint64) []byte {
	out = binary.LittleEndian.AppendUint32(out, uint32(len(list)))
	return rice.Append(out, slices.Values(list), riceParameter(t, uint64(len(list))))
}

func cutList(data []byte, t *table) (list []uint64, rest []byte, err error) {
	if len(data) < 4 {
		return nil, nil, errTruncated
	}
	count := uint64(binary.LittleEndian.Uint32(data))
	if count > slots*t.buckets {
		return nil, nil, fmt.Errorf("%d entries do not fit", count)
	}
	rest, err = rice.Cut(data[4:], count, riceParameter(t, count), t.buckets*t.limit, func(entry uint64) { list = append(list, entry) })
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range list {
		if f := entry % t.limit; f == 0 || t.entry(entry/t.limit, f) != entry {
			return nil, nil, fmt.Errorf("%d is not an entry", entry)
		}
	}
	return list, rest, nil
}
