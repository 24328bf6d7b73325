package cascade

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/twmb/murmur3"

	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

// A hashMode says how a key picks its probes. Probe j of the layer at some
// level looks at bit h mod m, where h is
//
//	mode 1   MurmurHash3 x86_32 of the key, with seed 65536j + level
//	mode 2   the first u32 of SHA-256(salt || j as u32 || level as u8 || key)
//	mode 3   the next number from the key's stream
//
// The other modes of [params.Hash] are mode 3 with another hash in the stream.
type hashMode uint8

const (
	modeMurmur3 hashMode = 1
	modeSHA256  hashMode = 2
	modeStream  hashMode = 3
)

func (m hashMode) streams() bool { return params.Hash(m).Known() }

// A key is hashed as its issuer followed by its serial.
type key struct{ issuer, serial []byte }

func (k key) appendTo(b []byte) []byte { return append(append(b, k.issuer...), k.serial...) }

// usualMessage is room on the stack for any ordinary key with its salt.
const usualMessage = 128

// matchesSeeded asks one layer, counted from 0, in mode 1 or 2.
func (c *Cascade) matchesSeeded(index int, k key) bool {
	l := &c.layers[index]
	for j := range l.k {
		if !l.get(c.seeded(uint32(index+1), j, k) % l.m) {
			return false
		}
	}
	return true
}

// seeded returns h in mode 1 or 2.
func (c *Cascade) seeded(level, j uint32, k key) uint32 {
	buf := make([]byte, 0, usualMessage)
	if c.mode == modeMurmur3 {
		return murmur3.SeedSum32(j<<16+level, k.appendTo(buf))
	}
	prefix := binary.LittleEndian.AppendUint32(append(buf, c.salt...), j)
	digest := sha256.Sum256(k.appendTo(append(prefix, byte(level))))
	return binary.LittleEndian.Uint32(digest[:])
}

// A stream reads SHA-256(counter as u32 || salt || key) for counter = 0, 1, 2
// and so on, as one run of bytes that all the layers share.
type stream struct {
	other   params.Hash // takes the place of SHA-256, unless it is zero
	salt    []byte
	key     key
	counter uint32
	digest  [sha256.Size]byte // of counter; a shorter one lies at the end
	used    uint              // bytes of digest
}

func (s *stream) load(counter uint32) {
	if s.other != 0 {
		s.loadOther(counter)
		return
	}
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

// width is how many bytes of the stream one probe takes.
func (s shape) width() uint { return sizing.Width(s.m) }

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
