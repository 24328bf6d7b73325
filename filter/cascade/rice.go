package cascade

import (
	"errors"
	"iter"
	"math/bits"
)

// The XOR of two layers is sent as the gaps between its ones: each gap is the
// number of zeros since the last one, or since the start. With parameter p, the
// Rice code of a gap is
//
//	gap >> p zeros, a one, the low p bits of the gap from the lowest up
//
// and bits fill each byte from its least significant end. The gaps between
// random bits are geometric, for which this is within 4% of the entropy.
const maxRiceParameter = 31

// differences yields the gaps of a XOR b, which are of one length.
func differences(a, b []byte) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		var next uint32
		for i := range a {
			for x := a[i] ^ b[i]; x != 0; x &= x - 1 {
				position := 8*uint32(i) + uint32(bits.TrailingZeros8(x))
				if !yield(position - next) {
					return
				}
				next = position + 1
			}
		}
	}
}

// A riceCode sums up the coding of some gaps.
type riceCode struct {
	parameter uint8
	count     uint32
	bits      uint64
}

func (c riceCode) bytes() uint64 { return (c.bits + 7) / 8 }

// bestRice returns the lowest parameter among those that take the fewest bits.
func bestRice(gaps iter.Seq[uint32]) riceCode {
	var zeros [maxRiceParameter + 1]uint64
	var count uint32
	for gap := range gaps {
		count++
		for p := range bits.Len32(gap) {
			zeros[p] += uint64(gap >> p)
		}
	}
	var best riceCode
	for p := range zeros {
		if size := zeros[p] + uint64(count)*uint64(1+p); p == 0 || size < best.bits {
			best = riceCode{uint8(p), count, size}
		}
	}
	return best
}

func appendRice(out []byte, gaps iter.Seq[uint32], p uint8) []byte {
	// pending holds the next n bits. Once its ones are out, n may exceed 64.
	var pending, n uint64
	flush := func() {
		for ; n >= 8; n -= 8 {
			out, pending = append(out, byte(pending)), pending>>8
		}
	}
	for gap := range gaps {
		n += uint64(gap >> p)
		flush()
		pending |= (uint64(gap)&(1<<p-1)<<1 | 1) << n
		n += 1 + uint64(p)
		flush()
	}
	if n > 0 {
		out = append(out, byte(pending))
	}
	return out
}

// flipRice reads count gaps from data, and flips the bits of target that they
// point at.
func flipRice(target, data []byte, count uint32, p uint8) (rest []byte, err error) {
	bit := func(i uint64) uint64 { return uint64(data[i/8] >> (i % 8) & 1) }
	var read, position uint64
	end, size := 8*uint64(len(data)), 8*uint64(len(target))
	for range count {
		for ; read < end && position < size && bit(read) == 0; read++ {
			position += 1 << p
		}
		if read+1+uint64(p) > end {
			return nil, errTruncated
		}
		for i := range uint64(p) {
			position += bit(read+1+i) << i
		}
		read += 1 + uint64(p)
		if position >= size {
			return nil, errors.New("a changed bit lies past the end")
		}
		target[position/8] ^= 1 << (position % 8)
		position++
	}
	if read%8 != 0 && data[read/8]>>(read%8) != 0 {
		return nil, errors.New("padding is not zero")
	}
	return data[(read+7)/8:], nil
}
