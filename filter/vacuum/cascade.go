package vacuum

import (
	"encoding/binary"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A Cascade is a stack of vacuum filters that is exact for its universe. The
// first holds the revoked keys, the second the good keys that the first lets
// through, and so on. It is safe for concurrent use.
type Cascade struct {
	// inverted means that the first layer holds the good keys, as they are fewer.
	inverted bool
	layers   []*table
}

// A digest is the SHA-256 of an issuer and a serial. It stands for the key.
type digest = lanes.Digest

// layerHash returns a key's hash in the layer at some depth, from 0. All of the
// digest counts, so keys that collide in one layer part in the next.
func layerHash(d *digest, depth int) uint64 {
	h := uint64(depth)
	for i := 0; i < len(d); i += 8 {
		h = mix(h + binary.LittleEndian.Uint64(d[i:]))
	}
	return h
}

// Revoked reports whether a key of the cascade's universe is revoked.
func (c *Cascade) Revoked(issuer filter.Issuer, serial []byte) bool {
	d := lanes.One(issuer[:], serial)
	return c.revoked(&d)
}

func (c *Cascade) revoked(d *digest) bool {
	revoked := c.inverted
	for depth, t := range c.layers {
		if !t.contains(layerHash(d, depth)) {
			break
		}
		revoked = !revoked
	}
	return revoked
}
