package cascade

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A cascade is a header and then layers, to the end of the file. Integers are
// little-endian.
//
//	header   version    u16, 1 or 2
//	         inverted   u8, 0 or 1         version 2 only
//	         salt       u8 length, bytes   version 2 only
//	layer    hash mode  u8, the same in every layer
//	         m          u32, the size in bits
//	         k          u32, the probes for each key
//	         level      u8, counting from 1
//	         bits       ceil(m/8) bytes, least significant bit first
const layerHeaderSize = 10

// Parse reads a cascade. The result refers to data, which must not change.
func Parse(data []byte) (*Cascade, error) {
	c := new(Cascade)
	rest, err := c.parseHeader(data)
	for err == nil && (len(rest) > 0 || len(c.layers) == 0) {
		if rest, err = c.parseLayer(rest); err != nil {
			err = fmt.Errorf("layer %d: %w", len(c.layers)+1, err)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("malformed cascade: %w", err)
	}
	return c, nil
}

var errTruncated = errors.New("truncated")

func (c *Cascade) parseHeader(data []byte) (rest []byte, err error) {
	if len(data) < 2 {
		return nil, errTruncated
	}
	switch c.version = int(binary.LittleEndian.Uint16(data)); {
	case c.version == 1:
		return data[2:], nil
	case c.version != 2:
		return nil, fmt.Errorf("unknown version %d", c.version)
	case len(data) < 4 || len(data) < 4+int(data[3]):
		return nil, errTruncated
	case data[2] > 1:
		return nil, fmt.Errorf("inverted flag is %d", data[2])
	}
	end := 4 + int(data[3])
	c.inverted, c.salt = data[2] == 1, data[4:end]
	return data[end:], nil
}

func (c *Cascade) parseLayer(data []byte) (rest []byte, err error) {
	if len(data) < layerHeaderSize {
		return nil, errTruncated
	}
	mode, level := hashMode(data[0]), int(data[9])
	s := shape{m: binary.LittleEndian.Uint32(data[1:]), k: binary.LittleEndian.Uint32(data[5:])}
	data = data[layerHeaderSize:]
	if err := s.check(); err != nil {
		return nil, err
	}
	switch {
	case mode != modeMurmur3 && mode != modeSHA256 && !mode.streams():
		return nil, fmt.Errorf("unknown hash mode %d", mode)
	case len(c.layers) > 0 && mode != c.mode:
		return nil, fmt.Errorf("hash mode changes from %d to %d", c.mode, mode)
	case level != len(c.layers)+1:
		return nil, fmt.Errorf("numbered %d", level)
	case len(data) < s.bytes():
		return nil, errTruncated
	}
	c.mode = mode
	c.layers = append(c.layers, layer{s, data[:s.bytes()]})
	return data[s.bytes():], nil
}

// encode writes layers as version 2 in a stream mode, not inverted, with no salt.
// A salt would push most keys into a second SHA-256 block, and one that every
// auditor must know would hide nothing.
func encode(mode hashMode, layers []layer) []byte {
	size := 4
	for _, l := range layers {
		size += layerHeaderSize + len(l.bits)
	}
	out := append(make([]byte, 0, size), 2, 0, 0, 0)
	for i, l := range layers {
		out = append(out, byte(mode))
		out = binary.LittleEndian.AppendUint32(out, l.m)
		out = binary.LittleEndian.AppendUint32(out, l.k)
		out = append(out, byte(i+1))
		out = append(out, l.bits...)
	}
	return out
}
