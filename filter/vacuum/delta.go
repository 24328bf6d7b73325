package vacuum

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/limelite-pki/limelite/internal/version"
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
//	        gaps      count Rice codes, padded with zeros to a whole byte
//
// Every layer is as large as a piece of the base or of the delta, so a small
// delta cannot ask for much memory.
const (
	deltaName = "vacuum-delta"
	checkSize = 8
)

// encodeDelta returns the delta to c, whose encoding is full. A layer that has
// no edit is sent whole.
func encodeDelta(c *Cascade, edits []*edit, full []byte) []byte {
	check := sha256.Sum256(full)
	out := c.appendOutline(append([]byte(version.Header(deltaName)), check[:checkSize]...))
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
func applyDelta(base *Cascade, delta []byte) ([]byte, error) {
	body, err := version.Cut(delta, deltaName)
	if err != nil {
		return nil, err
	}
	check := body[:min(len(body), checkSize)]
	c, err := parseLayers(body[len(check):], base.cutChange)
	if err != nil {
		return nil, fmt.Errorf("vacuum delta is malformed or for another base: %w", err)
	}
	full := c.encode()
	if sum := sha256.Sum256(full); !bytes.HasPrefix(sum[:], check) {
		return nil, errors.New("vacuum delta is damaged or for another base: the result has the wrong digest")
	}
	return full, nil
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

// riceParameter returns p for a list of count entries, and the most bits that
// the list can take. A gap is how many numbers are skipped before an entry. Its
// code is gap >> p zeros, a one, and its low p bits.
func riceParameter(t *table, count uint64) (p, most uint64) {
	span := t.buckets * t.limit
	p = uint64(bits.Len64(span / max(count, 1) / 2))
	return p, span>>p + count*(1+p)
}

func appendList(out []byte, t *table, list []uint64) []byte {
	p, most := riceParameter(t, uint64(len(list)))
	codes := newBitString(most)
	var at, next uint64
	for _, entry := range list {
		gap := entry - next
		at += gap >> p
		codes.setField(at, 1+p, 1|gap&(1<<p-1)<<1)
		at, next = at+1+p, entry+1
	}
	return append(binary.LittleEndian.AppendUint32(out, uint32(len(list))), codes[:wholeBytes(at)]...)
}

func cutList(data []byte, t *table) (list []uint64, rest []byte, err error) {
	if len(data) < 4 {
		return nil, nil, errTruncated
	}
	count, rest := uint64(binary.LittleEndian.Uint32(data)), data[4:]
	if count > slots*t.buckets {
		return nil, nil, fmt.Errorf("%d entries do not fit", count)
	}
	p, most := riceParameter(t, count)
	end := min(most, 8*uint64(len(rest)))
	codes := newBitString(end)
	copy(codes.bytes(), rest)
	var at, entry uint64
	for range count {
		for ; at < end && codes.field(at, 1) == 0 && entry/t.limit < t.buckets; at++ {
			entry += 1 << p
		}
		if at+1+p > end {
			return nil, nil, errTruncated
		}
		entry += codes.field(at+1, p)
		if i, f := entry/t.limit, entry%t.limit; i >= t.buckets || f == 0 || t.entry(i, f) != entry {
			return nil, nil, fmt.Errorf("%d is not an entry", entry)
		}
		list = append(list, entry)
		at, entry = at+1+p, entry+1
	}
	if codes.field(at, -at%8) != 0 {
		return nil, nil, errPadding
	}
	return list, rest[wholeBytes(at):], nil
}
