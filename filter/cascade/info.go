package cascade

import (
	"math/bits"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// Info describes a cascade's encoding.
type Info struct {
	Version  int
	HashMode int  // 1 for MurmurHash3, 2 for SHA-256, 3 for a SHA-256 stream, 129 and up for a stream of another hash
	Inverted bool // the top layer holds the good keys
	Layers   []LayerInfo
}

// LayerInfo describes one Bloom filter of a cascade.
type LayerInfo struct {
	Bits, Probes uint32
	Ones         uint32 // how many of the bits are set
	Bytes        int    // in the file, with the layer's header
}

// Info describes c. It reads every layer.
func (c *Cascade) Info() Info {
	info := Info{Version: c.version, HashMode: int(c.mode), Inverted: c.inverted}
	for _, l := range c.layers {
		var ones uint32
		for _, b := range l.bits {
			ones += uint32(bits.OnesCount8(b))
		}
		info.Layers = append(info.Layers, LayerInfo{l.m, l.k, min(ones, l.m), layerHeaderSize + len(l.bits)})
	}
	return info
}

// Probes returns how many bits a lookup of the key reads. Over a whole universe
// that is the cost which Engljähringer's thesis calls the hashes of a build.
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
