package cascade

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/limelite-pki/limelite/filter/internal/rewrite"
	"github.com/limelite-pki/limelite/internal/base/rice"
)

// A delta lists the layers of the new cascade. Integers are little-endian.
//
//	header   magic    "CXD1" for hash mode 3, else "CXD2"
//	         check    the first 8 bytes of the SHA-256 of the new cascade
//	         mode     u8, the hash mode: in "CXD2" only
//	         layers   u8, at least 1
//	layer    m        u32
//	         k        u8
//	         coding   u8: 255 for a literal, else the Rice parameter of an XOR
//	literal  bits     ceil(m/8) bytes
//	XOR      count    u32, how many bits differ from the base's layer of this
//	                  level, which must have the same m
//	         gaps     the Rice codes of their places
//
// Every layer is as large as a piece of the base or of the delta, so a small
// delta cannot ask for much memory.
const (
	deltaMagic           = "CXD1"
	deltaMagicWithMode   = "CXD2"
	deltaHeaderSize      = len(deltaMagic) + len(rewrite.Check{}) + 1
	deltaLayerHeaderSize = 6
	codingLiteral        = 255
	maxRiceParameter     = 31
)

// encodeDelta returns the delta from base to layers, whose encoding is full.
func encodeDelta(mode hashMode, base, layers []layer, full []byte) []byte {
	check := rewrite.CheckOf(full)
	out := slices.Concat([]byte(deltaMagic), check[:])
	if mode != modeStream {
		out = slices.Concat([]byte(deltaMagicWithMode), check[:], []byte{byte(mode)})
	}
	out = append(out, byte(len(layers)))
	for i, l := range layers {
		out = append(binary.LittleEndian.AppendUint32(out, l.m), byte(l.k))
		if i < len(base) && base[i].m == l.m {
			changed := differences(base[i].bits, l.bits)
			// No gap reaches 2^31, so the best parameter is in bounds.
			if code := rice.Best(changed); 4+code.Bytes < uint64(len(l.bits)) {
				out = binary.LittleEndian.AppendUint32(append(out, code.Parameter), uint32(code.Count))
				out = rice.Append(out, changed, code.Parameter)
				continue
			}
		}
		out = append(append(out, codingLiteral), l.bits...)
	}
	return out
}

// differences yields the places of the bits in which a and b differ. They are of
// one length.
func differences(a, b []byte) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := range a {
			for x := a[i] ^ b[i]; x != 0; x &= x - 1 {
				if !yield(8*uint64(i) + uint64(bits.TrailingZeros8(x))) {
					return
				}
			}
		}
	}
}

// applyDelta returns the encoded cascade that delta makes of base.
func applyDelta(base *Cascade, delta []byte) (full []byte, stated rewrite.Check, err error) {
	mode, rest, err := decodeDeltaHeader(delta)
	if err != nil {
		return nil, stated, err
	}
	layers, err := decodeDeltaLayers(base.layers, rest)
	if err != nil {
		return nil, stated, err
	}
	return encode(mode, layers), rewrite.Check(delta[len(deltaMagic):]), nil
}

// decodeDeltaHeader reads up to the number of layers, with which rest starts.
func decodeDeltaHeader(delta []byte) (mode hashMode, rest []byte, err error) {
	if len(delta) < deltaHeaderSize {
		return 0, nil, errTruncated
	}
	switch magic, rest := string(delta[:len(deltaMagic)]), delta[deltaHeaderSize-1:]; {
	case magic == deltaMagic:
		return modeStream, rest, nil
	case magic != deltaMagicWithMode:
		return 0, nil, errors.New("unknown magic number")
	case len(rest) < 2:
		return 0, nil, errTruncated
	case hashMode(rest[0]) == modeStream || !hashMode(rest[0]).streams():
		return 0, nil, fmt.Errorf("unknown hash mode %d", rest[0])
	default:
		return hashMode(rest[0]), rest[1:], nil
	}
}

func decodeDeltaLayers(base []layer, data []byte) ([]layer, error) {
	layers, rest := make([]layer, data[0]), data[1:]
	if len(layers) == 0 {
		return nil, errors.New("no layers")
	}
	for i := range layers {
		var old layer
		if i < len(base) {
			old = base[i]
		}
		var err error
		if layers[i], rest, err = decodeDeltaLayer(old, rest); err != nil {
			return nil, fmt.Errorf("layer %d: %w", i+1, err)
		}
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%d trailing bytes", len(rest))
	}
	return layers, nil
}

func decodeDeltaLayer(old layer, data []byte) (l layer, rest []byte, err error) {
	if len(data) < deltaLayerHeaderSize {
		return layer{}, nil, errTruncated
	}
	s, coding := shape{m: binary.LittleEndian.Uint32(data), k: uint32(data[4])}, data[5]
	data = data[deltaLayerHeaderSize:]
	if err := s.check(); err != nil {
		return layer{}, nil, err
	}
	switch {
	case coding == codingLiteral && len(data) >= s.bytes():
		return layer{s, data[:s.bytes()]}, data[s.bytes():], nil
	case coding == codingLiteral || len(data) < 4:
		return layer{}, nil, errTruncated
	case coding > maxRiceParameter:
		return layer{}, nil, fmt.Errorf("unknown coding %d", coding)
	case s.m != old.m:
		return layer{}, nil, fmt.Errorf("size is %d bits, and the base's is %d", s.m, old.m)
	}
	l = layer{s, bytes.Clone(old.bits)}
	flip := func(i uint64) { l.bits[i/8] ^= 1 << (i % 8) }
	rest, err = rice.Cut(data[4:], uint64(binary.LittleEndian.Uint32(data)), coding, 8*uint64(len(l.bits)), flip)
	return l, rest, err
}
