// Package cascade implements the Bloom filter cascades of the CRLite paper
// (Larisch et al., 2017) in Mozilla's encoding, the paper's deltas, and
// Mozilla's stashes.
//
// The first layer of a cascade is a Bloom filter of the revoked keys. The
// second holds the good keys that the first lets through, the third the revoked
// keys that the second lets through, and so on until none is left. A key is
// revoked if it matches an odd number of layers, counted from the top.
//
// [Parse] reads versions 1 and 2 in Mozilla's three hash modes, and in those
// that a parameter file can choose. [Format] writes version 2, by default in
// mode 3. The bytes that it writes for a given input are fixed for good, since
// auditors rebuild them: docs/cascade.md defines them.
package cascade

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/params"
	"github.com/limelite-pki/limelite/internal/sizing"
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

const (
	maxLayers = 255 // the level is one byte

	// maxProbes bounds the work of a lookup. A layer needs about log2 of the
	// ratio of the two classes, so no real one comes near it.
	maxProbes = 128
)

// A Cascade is a parsed filter. It is safe for concurrent use.
type Cascade struct {
	version  int
	inverted bool
	salt     []byte
	mode     hashMode
	layers   []layer
}

// A shape is the parameters of one Bloom filter: m bits and k probes. With no
// probes it matches every key.
type shape struct{ m, k uint32 }

func shapeOf(s sizing.Shape) shape { return shape{s.M, s.K} }

func (s shape) bytes() int { return int((uint64(s.m) + 7) / 8) }

func (s shape) check() error {
	if s.m == 0 || s.m > sizing.MaxBits {
		return fmt.Errorf("size of %d bits is not between 1 and 2^31", s.m)
	}
	if s.k > maxProbes {
		return fmt.Errorf("%d probes are more than the limit of %d", s.k, maxProbes)
	}
	return nil
}

type layer struct {
	shape
	bits []byte
}

func newLayer(s shape) layer { return layer{s, make([]byte, s.bytes())} }

func (l *layer) get(i uint32) bool { return l.bits[i/8]>>(i%8)&1 == 1 }
func (l *layer) set(i uint32)      { l.bits[i/8] |= 1 << (i % 8) }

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

// Revoked reports whether a key of the cascade's universe is revoked.
func (c *Cascade) Revoked(issuer filter.Issuer, serial []byte) bool {
	return c.has(key{issuer[:], serial})
}

func (c *Cascade) has(k key) bool {
	if c.mode.streams() {
		s := stream{other: otherThanSHA256(params.Hash(c.mode)), salt: c.salt, key: k}
		s.load(0)
		return c.hasStream(&s)
	}
	depth := 0
	for depth < len(c.layers) && c.matchesSeeded(depth, k) {
		depth++
	}
	return c.revokedAt(depth)
}

// hasStream is has in a stream mode, for a stream that stands at its start.
func (c *Cascade) hasStream(s *stream) bool {
	depth := 0
	for depth < len(c.layers) && c.layers[depth].matches(s) {
		depth++
	}
	return c.revokedAt(depth)
}

// Probes returns how many bits a lookup of the key reads, which the literature
// counts as its hashes.
func (c *Cascade) Probes(issuer filter.Issuer, serial []byte) (n int) {
	s := stream{other: otherThanSHA256(params.Hash(c.mode)), salt: c.salt, key: key{issuer[:], serial}}
	if c.mode.streams() {
		s.load(0)
	}
	for i, l := range c.layers {
		for j := range l.k {
			var h uint32
			if c.mode.streams() {
				h = s.next(l.width())
			} else {
				h = c.seeded(uint32(i+1), j, s.key)
			}
			if n++; !l.get(h % l.m) {
				return n
			}
		}
	}
	return n
}

// revokedAt gives the answer for a key that matches the first depth layers.
func (c *Cascade) revokedAt(depth int) bool { return (depth%2 == 1) != c.inverted }
