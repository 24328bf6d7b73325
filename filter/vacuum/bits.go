package vacuum

import "encoding/binary"

// A bitString is a run of bits that fill each byte from its least significant
// end. It has spare bytes after them, so that any field is one load.
type bitString []byte

const spareBytes = 9

func newBitString(bits uint64) bitString { return make(bitString, wholeBytes(bits)+spareBytes) }

func wholeBytes(bits uint64) uint64 { return (bits + 7) / 8 }

// bytes returns s without its spare bytes.
func (s bitString) bytes() []byte { return s[:len(s)-spareBytes] }

// maxField is how many bits one load gives at any position.
const maxField = 57

// load returns at least maxField bits from position at.
func (s bitString) load(at uint64) uint64 {
	return binary.LittleEndian.Uint64(s[at/8:at/8+8:at/8+8]) >> (at % 8)
}

// field returns the n bits from position at, where n is at most maxField.
func (s bitString) field(at, n uint64) uint64 { return s.load(at) & (1<<(n&63) - 1) }

// setField is the inverse of field. The value must fit.
func (s bitString) setField(at, n, value uint64) {
	word := binary.LittleEndian.Uint64(s[at/8:])
	binary.LittleEndian.PutUint64(s[at/8:], word&^((1<<(n&63)-1)<<(at%8))|value<<(at%8))
}

// word returns the 64 bits from position at.
func (s bitString) word(at uint64) uint64 {
	b := s[at/8 : at/8+9 : at/8+9]
	return binary.LittleEndian.Uint64(b)>>(at%8) | binary.LittleEndian.Uint64(b[1:])<<(8-at%8)
}

// mix is the output function of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// scale maps 32 random bits to a number below n, without dividing.
func scale(x uint32, n uint64) uint64 { return uint64(x) * n >> 32 }
