package cascade

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"

	"github.com/twmb/murmur3"

	"github.com/limelite-pki/limelite/internal/lanes"
)

// A hashMode says how a key picks its probes. Probe j of the layer at some
// level looks at bit h mod m, where h is
//
//	mode 1   MurmurHash3 x86_32 of the key, with seed 65536j + level
//	mode 2   the first u32 of SHA-256(salt || j as u32 || level as u8 || key)
//	mode 3   the next number from the key's stream
type hashMode uint8

const (
	modeMurmur3 hashMode = 1
	modeSHA256  hashMode = 2
	modeStream  hashMode = 3
)

// A key is hashed as its issuer followed by its serial.
type key struct{ issuer, serial []byte }

func (k key) appendTo(b []byte) []byte { return append(append(b, k.issuer...), k.serial...) }

// usualMessage is room on the stack for any ordinary key with its salt.
const usualMessage = 128

// matchesSeeded asks one layer, counted from 0, in mode 1 or 2.
func (c *Cascade) matchesSeeded(index int, k key) bool {
	l, level := &c.layers[index], uint32(index+1)
	buf := make([]byte, 0, usualMessage)
	for j := range l.k {
		var h uint32
		if c.mode == modeMurmur3 {
			h = murmur3.SeedSum32(j<<16+level, k.appendTo(buf))
		} else {
			prefix := binary.LittleEndian.AppendUint32(append(buf, c.salt...), j)
			digest := sha256.Sum256(k.appendTo(append(prefix, byte(level))))
			h = binary.LittleEndian.Uint32(digest[:])
		}
		if !l.get(h % l.m) {
			return false
		}
	}
	return true
}

// A stream reads SHA-256(counter as u32 || salt || key) for counter = 0, 1, 2
// and so on, as one run of bytes that all the layers share.
type stream struct {
	salt    []byte
	key     key
	counter uint32
	digest  [sha256.Size]byte // of counter
	used    uint              // bytes of digest
}

func (s *stream) load(counter uint32) {
	prefix := binary.LittleEndian.AppendUint32(make([]byte, 0, usualMessage), counter)
	s.digest = lanes.One(append(append(prefix, s.salt...), s.key.issuer...), s.key.serial)
	s.counter, s.used = counter, 0
}

// next reads a little-endian number of width bytes, at most 4.
func (s *stream) next(width uint) uint32 {
	if s.used+4 <= sha256.Size {
		h := binary.LittleEndian.Uint32(s.digest[s.used:])
		s.used += width
		return h & lowBytes(width)
	}
	var h uint32
	for i := range width {
		if s.used == sha256.Size {
			s.load(s.counter + 1)
		}
		h |= uint32(s.digest[s.used]) << (8 * i)
		s.used++
	}
	return h
}

func lowBytes(width uint) uint32 { return uint32(uint64(1)<<(8*width) - 1) }

// width is how many bytes of the stream one probe takes: the fewest that can
// hold m - 1.
func (s shape) width() uint { return uint(bits.Len32(s.m-1)+7) / 8 }

// matches reports whether all of the layer's probes find a 1. If they do, the
// stream stands at the next layer's first probe.
func (l *layer) matches(s *stream) bool {
	width := l.width()
	for range l.k {
		if !l.get(s.next(width) % l.m) {
			return false
		}
	}
	return true
}

func (l *layer) insert(s *stream) {
	width := l.width()
	for range l.k {
		l.set(s.next(width) % l.m)
	}
}

// tail returns the last eight bytes of the current digest, as a number.
func (s *stream) tail() uint64 { return binary.LittleEndian.Uint64(s.digest[sha256.Size-8:]) }
