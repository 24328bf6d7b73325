package cascade

import (
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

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

// revokedAt gives the answer for a key that matches the first depth layers.
func (c *Cascade) revokedAt(depth int) bool { return (depth%2 == 1) != c.inverted }
