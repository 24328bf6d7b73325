// Package rice codes an ascending list of numbers by the gaps between them.
//
// A number's gap is how many numbers are skipped since the one before, and that
// of the first is the number itself. With parameter p, the code of a gap is
//
//	gap >> p zeros, a one, the low p bits of the gap from the lowest up
//
// Bits fill each byte from its least significant end, and zeros pad the last.
// The gaps between random numbers are geometric, for which this is within 4% of
// the entropy.
package rice

import (
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
)

// MaxParameter is the highest p, at which a one and the low bits fit a word at
// any place in a byte.
const MaxParameter = 56

// A Code sums up the coding of a list.
type Code struct {
	Parameter uint8
	Count     uint64 // of numbers
	Bytes     uint64
}

// Best returns the code with the lowest parameter among those that take the
// fewest bits.
func Best(numbers iter.Seq[uint64]) Code {
	var zeros [64]uint64
	var count, next uint64
	for number := range numbers {
		gap := number - next
		for p := range bits.Len64(gap) {
			zeros[p] += gap >> p
		}
		count, next = count+1, number+1
	}
	size := func(p uint8) uint64 { return zeros[p] + count*uint64(1+p) }
	var best uint8
	for p := range uint8(MaxParameter + 1) {
		if size(p) < size(best) {
			best = p
		}
	}
	return Code{best, count, (size(best) + 7) / 8}
}

// Append appends the codes of the numbers.
func Append(out []byte, numbers iter.Seq[uint64], p uint8) []byte {
	// pending holds the next n bits. Once its ones are out, n may exceed 64.
	var pending, n, next uint64
	flush := func() {
		for ; n >= 8; n -= 8 {
			out, pending = append(out, byte(pending)), pending>>8
		}
	}
	for number := range numbers {
		gap := number - next
		n += gap >> p
		flush()
		pending |= (gap&(1<<p-1)<<1 | 1) << n
		n, next = n+1+uint64(p), number+1
		flush()
	}
	if n > 0 {
		out = append(out, byte(pending))
	}
	return out
}

// Cut reads count codes from the start of data, and calls visit with each number.
// It refuses a number that is not below end, which must be at most 2^64 - 2^57.
func Cut(data []byte, count uint64, p uint8, end uint64, visit func(number uint64)) (rest []byte, err error) {
	var at, number uint64
	size := 8 * uint64(len(data))
	for range count {
		for ; at < size && number < end && data[at/8]>>(at%8)&1 == 0; at++ {
			number += 1 << p
		}
		if at+1+uint64(p) > size {
			return nil, errors.New("truncated")
		}
		var word [8]byte
		copy(word[:], data[at/8:])
		if number += binary.LittleEndian.Uint64(word[:]) >> (at%8 + 1) & (1<<p - 1); number >= end {
			return nil, errors.New("a change lies past the end")
		}
		visit(number)
		at, number = at+1+uint64(p), number+1
	}
	if at%8 != 0 && data[at/8]>>(at%8) != 0 {
		return nil, errors.New("padding is not zero")
	}
	return data[(at+7)/8:], nil
}
