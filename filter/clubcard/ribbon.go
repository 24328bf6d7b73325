package clubcard

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"runtime"
	"sync"

	"github.com/limelite-pki/limelite/filter/internal/scan"
)

const (
	// maxBacklog bounds how many equations may wait for a slot at one position.
	// Near 256 they become dependent: exact equations then contradict each
	// other, and approximate columns go to zero and let every key through.
	maxBacklog = 216

	// overhang is how many equations the narrowest band leaves to the slots
	// past its end. Those cost nothing extra, and keep the band itself full.
	overhang = 96

	maxAttempts = 256

	// minStretch is the least work, in slots, that is worth a core of its own.
	// Unlike the constants above, it decides no byte.
	minStretch = 8 << 10
)

// A ribbon is one block's equations in echelon form.
//
// Which slots are taken depends only on the space that the equations span. So
// once the bits at the free slots are fixed there is one solution, whatever
// the order of insertion.
type ribbon struct {
	m     uint32
	slots []key  // the equation that starts at each position, or zero
	ones  []bool // its right side; nil if all are 0
}

// newRibbon returns a ribbon in which the keys of zeros give 0 and those of ones
// give 1. Both lists are sorted, and share no key.
//
// It tries ever wider bands until the keys spread evenly over one. The widths
// are drawn from a hash of the keys, so nobody can pick serials to crowd them.
func newRibbon(ctx context.Context, zeros, ones []key) (*ribbon, error) {
	n := uint64(len(zeros) + len(ones))
	seed := hashSets(zeros, ones)
	slack := func(attempt uint64) uint64 { return (n+1024)*attempt*attempt>>14 + attempt }
	var starts []uint32
	for attempt := range uint64(maxAttempts) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		m := max(n, overhang+1) - overhang + slack(attempt) + mix(seed+attempt)%(slack(attempt+1)-slack(attempt))
		if m > math.MaxInt32/2 {
			break
		}
		starts = append(starts[:0], make([]uint32, m)...)
		if crowded(starts, zeros, ones) {
			continue
		}
		if r, err := eliminate(ctx, uint32(m), zeros, ones); !errors.Is(err, errContradiction) {
			return r, err
		}
	}
	return nil, errors.New("no band is wide enough for its keys")
}

func hashSets(sets ...[]key) uint64 {
	h := sha256.New()
	buf := make([]byte, 0, 16*sha256.Size)
	for _, keys := range sets {
		for i := range keys {
			for _, word := range &keys[i] {
				buf = binary.LittleEndian.AppendUint64(buf, word)
			}
			if len(buf) == cap(buf) {
				h.Write(buf)
				buf = buf[:0]
			}
		}
	}
	h.Write(buf)
	return binary.LittleEndian.Uint64(h.Sum(buf[:0]))
}

// mix is output x of the SplitMix64 generator, counting from 0, with seed 0.
func mix(x uint64) uint64 {
	x = (x + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// crowded reports whether the backlog would pass its bound in a band as wide as
// starts, which must be zeroed. Each position can serve one equation.
func crowded(starts []uint32, sets ...[]key) bool {
	b := band{m: uint32(len(starts))}
	for _, keys := range sets {
		for i := range keys {
			starts[b.start(&keys[i])]++
		}
	}
	var backlog uint32
	for _, n := range starts {
		if backlog = max(backlog, 1) - 1 + n; backlog > maxBacklog {
			return true
		}
	}
	return false
}

var errContradiction = errors.New("the equations contradict each other")

// eliminate gives each core a stretch of the band. The few equations that are
// pushed past the end of their stretch are inserted afterwards.
func eliminate(ctx context.Context, m uint32, zeros, ones []key) (*ribbon, error) {
	// The last equation ends 255 positions after the last start.
	r := &ribbon{m: m, slots: make([]key, m+255)}
	if len(ones) > 0 {
		r.ones = make([]bool, len(r.slots))
	}
	stretches := min(runtime.GOMAXPROCS(0), 1+len(r.slots)/minStretch)
	length := len(r.slots)/stretches + 1
	var mu sync.Mutex
	var late [2][]key
	err := scan.Each(ctx, stretches, func(_ context.Context, i int) error {
		// A fresh page that is read before it is written faults twice.
		clear(r.slots[i*length : min((i+1)*length, len(r.slots))])
		left, err := r.fill(i*length, (i+1)*length, [2][]key{zeros, ones})
		mu.Lock()
		defer mu.Unlock()
		late[0], late[1] = append(late[0], left[0]...), append(late[1], left[1]...)
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := r.fill(0, len(r.slots), late); err != nil {
		return nil, err
	}
	for len(r.slots) > 0 && r.slots[len(r.slots)-1][0] == 0 {
		r.slots = r.slots[:len(r.slots)-1]
	}
	return r, nil
}

// fill inserts the equations that start in the slots from begin up to end, and
// returns those that found no place there. Both lists are indexed by right side.
func (r *ribbon) fill(begin, end int, equations [2][]key) (left [2][]key, err error) {
	for side, keys := range equations {
		for i := range keys {
			at := int(band{m: r.m}.start(&keys[i]))
			if at < begin || at >= end {
				continue
			}
			if done, err := r.insert(&keys[i], side == 1, at, end); err != nil {
				return left, err
			} else if !done {
				left[side] = append(left[side], keys[i])
			}
		}
	}
	return left, nil
}

// insert reduces an equation by those already there until it starts at a free
// slot, or vanishes. If it reaches end first, nothing is done.
func (r *ribbon) insert(k *key, one bool, at, end int) (done bool, err error) {
	a, b, c, d := k[0], k[1], k[2], k[3]
	for at < end {
		s := &r.slots[at]
		if s[0] == 0 {
			*s = key{a, b, c, d}
			if one {
				r.ones[at] = true
			}
			return true, nil
		}
		a, b, c, d = a^s[0], b^s[1], c^s[2], d^s[3]
		if r.ones != nil {
			one = one != r.ones[at]
		}
		for a == 0 {
			if b|c|d == 0 && one {
				return false, errContradiction
			} else if b|c|d == 0 {
				return true, nil
			}
			a, b, c, d, at = b, c, d, 0, at+64
		}
		if n := bits.TrailingZeros64(a); n != 0 {
			down, up := n&63, -n&63
			a, b, c, d, at = a>>down|b<<up, b>>down|c<<up, c>>down|d<<up, d>>down, at+n
		}
	}
	return false, nil
}

// solve sets the bits of c at the ribbon's taken slots so that its equations
// hold. They reach into the bits that follow, which must already be final.
func (r *ribbon) solve(c column, offset uint32) {
	var e equation
	for at := len(r.slots) - 1; at >= 0; at-- {
		if r.slots[at][0] == 0 {
			continue
		}
		position := uint64(offset) + uint64(at)
		e.place(&r.slots[at], position)
		wrong := c.dot(&e) ^ uint64(bit(r.ones != nil && r.ones[at]))
		c[position/64] ^= wrong << (position % 64)
	}
}
