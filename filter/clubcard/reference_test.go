package clubcard

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// This file builds clubcards as docs/spec/filters.md says, slowly and plainly. It
// shares only the encoder with the real builder.

func TestBuildFollowsTheDocument(t *testing.T) {
	pace.LongConcurrent(t)
	rng := rand.New(rand.NewPCG(6, 6))
	worlds := [][]population{goldenWorld()}
	for range 60 {
		worlds = append(worlds, randomWorld(rng))
	}
	for i, world := range worlds {
		built := mustBuild(t, universeOf(world))
		if !bytes.Equal(built.Full, reference(world, func(p population) int { return len(p.revoked) })) {
			t.Errorf("world %d: the full filters differ", i)
		}
		if !bytes.Equal(built.Delta, reference(world, func(p population) int { return len(p.fresh) })) {
			t.Errorf("world %d: the deltas differ", i)
		}
	}
}

type refKey struct {
	number *big.Int
	bytes  [32]byte // little-endian
}

func (k refKey) word(i int) uint64 { return binary.LittleEndian.Uint64(k.bytes[8*i:]) }

func (k refKey) start(m uint32) int { return int(k.word(3) % uint64(m)) }

type refBlock struct {
	*block
	members, rest, others []refKey
}

// reference encodes, as revoked, the first target(p) of each p.revoked.
func reference(world []population, target func(population) int) []byte {
	f := &Filter{logs: testLogs, blocks: make([]block, len(world))}
	var blocks []*refBlock
	for i, p := range world {
		f.blocks[i].issuer = p.issuer
		if b := refPlan(&f.blocks[i], p, target(p)); len(b.members) > 0 {
			blocks = append(blocks, b)
		}
	}
	for again := true; again; {
		f.approx, again = refApprox(blocks), false
		for _, b := range blocks {
			b.others = slices.DeleteFunc(slices.Clone(b.rest), func(k refKey) bool {
				start := int(b.approx.offset) + k.start(b.approx.m)
				return slices.ContainsFunc(f.approx[:b.rank], func(c column) bool { return refGives(c, k.number, start) == 1 })
			})
			if estimate, complete := refSample(b.others, 4*len(b.members)+256); !complete && b.rank < 32 {
				b.rank, again = min(b.rank+refRank(estimate, len(b.members)), 32), true
			}
		}
	}
	var equations []refEquation
	for _, b := range blocks {
		b.exact, equations = refRibbon(equations, b.members, b.others)
	}
	f.exact = refSolve(make(column, (refEnd(equations)+63)/64), equations)
	return f.MarshalV4()
}

func refPlan(b *block, p population, target int) *refBlock {
	var keys []refKey
	for _, serial := range slices.Concat(p.revoked, p.good) {
		k := refKey{bytes: sha256.Sum256(slices.Concat(p.issuer[:], serial))}
		k.bytes[0] |= 1
		bigEndian := k.bytes
		slices.Reverse(bigEndian[:])
		k.number = new(big.Int).SetBytes(bigEndian[:])
		keys = append(keys, k)
	}
	r := len(p.revoked)
	g, complete := p.count-uint64(r), false
	if p.count < 2*uint64(r) {
		g, complete = refSample(keys[r:], r/2+256)
	}
	n, members, rest := g+uint64(r-target), keys[:target], keys[target:]
	if complete && 2*n < uint64(target) {
		b.inverted, n, members, rest = true, uint64(target), rest, members
	}
	if len(members) > 0 {
		b.rank, b.approx.m = refRank(n, len(members)), 1
	}
	return &refBlock{block: b, members: members, rest: rest}
}

func refSample(keys []refKey, limit int) (estimate uint64, complete bool) {
	for v := 0; ; v++ {
		keys = slices.DeleteFunc(slices.Clone(keys), func(k refKey) bool { return k.word(0) > math.MaxUint64>>v })
		if len(keys) <= limit && v == 0 {
			return uint64(len(keys)), true
		} else if len(keys) <= limit {
			return max(uint64(len(keys))<<v, uint64(limit+1)), false
		}
	}
}

func refRank(n uint64, members int) (rank uint8) {
	for q := n / uint64(members); q > 1 && rank < 32; q /= 2 {
		rank++
	}
	return rank
}

func refMix(x uint64) uint64 {
	z := (x + 1) * 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

func refApprox(blocks []*refBlock) (columns []column) {
	blocks = slices.SortedStableFunc(slices.Values(blocks), func(a, b *refBlock) int { return cmp.Compare(b.rank, a.rank) })
	var equations []refEquation
	var held [32][]refEquation
	for _, b := range blocks {
		if b.rank > 0 {
			b.approx, equations = refRibbon(equations, b.members, nil)
		}
		for c := range b.rank {
			held[c] = equations
		}
	}
	for c := 0; c < len(held) && held[c] != nil; c++ {
		words := make(column, (refEnd(held[c])+32+63)/64)
		for w := range words {
			words[w] = refMix(uint64(c)<<32 + uint64(w))
		}
		columns = append(columns, refSolve(words, held[c]))
	}
	return columns
}

type refEquation struct {
	pivot        int
	coefficients *big.Int
	side         uint64
}

func refEnd(equations []refEquation) int {
	if len(equations) == 0 {
		return 0
	}
	return equations[len(equations)-1].pivot + 1
}

// refRibbon lays a ribbon after the equations, which stay in order of pivot.
func refRibbon(equations []refEquation, zeros, ones []refKey) (band, []refEquation) {
	byWords := func(k, l refKey) int {
		return cmp.Or(cmp.Compare(k.word(0), l.word(0)), cmp.Compare(k.word(1), l.word(1)),
			cmp.Compare(k.word(2), l.word(2)), cmp.Compare(k.word(3), l.word(3)))
	}
	keys := slices.Concat(slices.SortedFunc(slices.Values(zeros), byWords), slices.SortedFunc(slices.Values(ones), byWords))
	h := sha256.New()
	for _, k := range keys {
		h.Write(k.bytes[:])
	}
	seed, n, offset := binary.LittleEndian.Uint64(h.Sum(nil)), int64(len(keys)), refEnd(equations)
	slack := func(a int64) int64 { return (n+1024)*a*a/16384 + a }
widths:
	for a := int64(0); ; a++ {
		m := uint32(max(n-96, 1) + slack(a) + int64(refMix(seed+uint64(a))%uint64(slack(a+1)-slack(a))))
		starts, backlog := make([]int, m), 0
		for _, k := range keys {
			starts[k.start(m)]++
		}
		for _, arrivals := range starts {
			if backlog = max(backlog-1, 0) + arrivals; backlog > 216 {
				continue widths
			}
		}
		pivots := map[int]refEquation{}
		for i, k := range slices.Backward(keys) {
			e := refEquation{offset + k.start(m), new(big.Int).Set(k.number), uint64(bit(i >= len(zeros)))}
			for other, taken := pivots[e.pivot]; taken && e.coefficients.Sign() != 0; other, taken = pivots[e.pivot] {
				shift := e.coefficients.Xor(e.coefficients, other.coefficients).TrailingZeroBits()
				e = refEquation{e.pivot + int(shift), e.coefficients.Rsh(e.coefficients, shift), e.side ^ other.side}
			}
			if e.coefficients.Sign() != 0 {
				pivots[e.pivot] = e
			} else if e.side != 0 {
				continue widths
			}
		}
		for _, pivot := range slices.Sorted(maps.Keys(pivots)) {
			equations = append(equations, pivots[pivot])
		}
		return band{m: m, offset: uint32(offset)}, equations
	}
}

func refGives(c column, coefficients *big.Int, start int) (parity uint64) {
	for j := range min(256, 64*len(c)-start) {
		parity ^= uint64(coefficients.Bit(j)) & (c[(start+j)/64] >> ((start + j) % 64))
	}
	return parity
}

func refSolve(c column, equations []refEquation) column {
	for _, e := range slices.Backward(equations) {
		c[e.pivot/64] ^= (refGives(c, e.coefficients, e.pivot) ^ e.side) << (e.pivot % 64)
	}
	return c
}
