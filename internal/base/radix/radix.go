// Package radix sorts hashes and serials in place, several times faster than by comparison.
package radix

import (
	"encoding/binary"
	"slices"
)

// small is the length under which counting costs more than it saves.
const small = 48

// Sort sorts s as [slices.SortFunc] does. head gives the leading bits of an
// element: of two elements, one with a lesser head must sort first. Heads that
// are not spread evenly cost at most eight passes more than SortFunc alone.
func Sort[T any](s []T, head func(*T) uint64, compare func(a, b T) int) {
	sortFrom(s, 64-8, head, compare)
}

// Head returns the first eight bytes of b as a number, padded with zeros. Of
// two strings, one with a greater head sorts later.
func Head(b []byte) (head uint64) {
	if len(b) >= 8 {
		return binary.BigEndian.Uint64(b)
	}
	for i, c := range b {
		head |= uint64(c) << (56 - 8*i)
	}
	return head
}

// sortFrom sorts elements whose heads agree above the byte at shift.
func sortFrom[T any](s []T, shift int, head func(*T) uint64, compare func(a, b T) int) {
	if len(s) < small || shift < 0 {
		slices.SortFunc(s, compare)
		return
	}
	var next, end [256]int // the part of each bucket that is not yet filled
	for i := range s {
		end[byte(head(&s[i])>>shift)]++
	}
	for b := 1; b < len(end); b++ {
		next[b], end[b] = end[b-1], end[b-1]+end[b]
	}
	// Each swap puts one element in its bucket for good. What it brings back
	// waits for the next round, so that no swap depends on the one before.
	for left := len(s); left > 0; {
		for b := range end {
			left -= end[b] - next[b]
			for i := next[b]; i < end[b]; i++ {
				to := &next[byte(head(&s[i])>>shift)]
				s[i], s[*to] = s[*to], s[i]
				*to++
			}
		}
	}
	start := 0
	for _, stop := range &end {
		if stop-start > 1 {
			sortFrom(s[start:stop], shift-8, head, compare)
		}
		start = stop
	}
}
