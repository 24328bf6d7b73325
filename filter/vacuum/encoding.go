package vacuum

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/internal/base/envelope"
)

// A cascade is stored as follows. Integers are little-endian.
//
//	header  "limelite/vacuum/v1\n"
//	        inverted  u8, 0 or 1
//	        layers    u8
//	layer   width     u8, the bits in a bucket
//	        buckets   u32
//	        the buckets, padded with zeros to a whole byte
const (
	cascadeName     = "vacuum"
	layerHeaderSize = 5
	maxLayers       = 255
)

var errTruncated = errors.New("truncated")

func (c *Cascade) encode() []byte {
	out := c.appendOutline([]byte(envelope.Header(cascadeName)))
	for _, t := range c.layers {
		out = appendLayer(out, t)
	}
	return out
}

func (c *Cascade) appendOutline(out []byte) []byte {
	if c.inverted {
		return append(out, 1, byte(len(c.layers)))
	}
	return append(out, 0, byte(len(c.layers)))
}

func appendLayer(out []byte, t *table) []byte {
	out = binary.LittleEndian.AppendUint32(append(out, byte(t.width)), uint32(t.buckets))
	return append(out, t.data.bytes()...)
}

// Parse reads a cascade that [Format] built. It does not keep data.
func Parse(data []byte) (*Cascade, error) {
	body, err := envelope.Cut(data, cascadeName)
	if err != nil {
		return nil, err
	}
	c, err := parseLayers(body, func(_ int, data []byte) (*table, []byte, error) { return cutLayer(data) })
	if err != nil {
		return nil, fmt.Errorf("malformed vacuum cascade: %w", err)
	}
	return c, nil
}

// parseLayers reads an outline, and then has cut read each layer.
func parseLayers(data []byte, cut func(depth int, data []byte) (*table, []byte, error)) (*Cascade, error) {
	if len(data) < 2 {
		return nil, errTruncated
	}
	if data[0] > 1 {
		return nil, fmt.Errorf("unknown flags %#x", data[0])
	}
	c, rest := &Cascade{data[0] == 1, make([]*table, data[1])}, data[2:]
	for depth := range c.layers {
		var err error
		if c.layers[depth], rest, err = cut(depth, rest); err != nil {
			return nil, fmt.Errorf("layer %d: %w", depth+1, err)
		}
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%d trailing bytes", len(rest))
	}
	return c, nil
}

func cutLayer(data []byte) (t *table, rest []byte, err error) {
	if len(data) < layerHeaderSize {
		return nil, nil, errTruncated
	}
	width, buckets, rest := uint64(data[0]), uint64(binary.LittleEndian.Uint32(data[1:])), data[layerHeaderSize:]
	switch {
	case width < minWidth || width > maxWidth:
		return nil, nil, fmt.Errorf("a bucket cannot have %d bits", width)
	case buckets == 0 || buckets > maxBuckets || buckets != wholeChunks(buckets):
		return nil, nil, fmt.Errorf("a table cannot have %d buckets", buckets)
	case uint64(len(rest)) < wholeBytes(buckets*width):
		return nil, nil, errTruncated
	}
	t = newTable(buckets, width)
	rest = rest[copy(t.data.bytes(), rest):]
	if t.data.field(buckets*width, 8) != 0 {
		return nil, nil, errors.New("padding is not zero")
	}
	for i := range buckets {
		if t.data.field(i*width, t.codeBits) >= t.codes {
			return nil, nil, fmt.Errorf("bucket %d has an unknown code", i)
		}
		b := t.bucket(i)
		if !slices.IsSorted(b[:]) {
			return nil, nil, fmt.Errorf("bucket %d is out of order", i)
		}
		for _, f := range b {
			t.count += min(f, 1)
		}
	}
	return t, rest, nil
}
