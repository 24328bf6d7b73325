package clubcard

import (
	"math"
	"math/bits"

	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// sieveColumns is how many columns a sieve tests at once.
const sieveColumns = 8

// A sieve puts batches of keys through the approximate columns of a filter.
//
// Asking one column after another ends at a coin toss, which a CPU cannot
// predict. So the sieve asks the first few together, from a copy in which their
// words lie side by side, and only the rare survivor meets the rest.
type sieve struct {
	path    lanes.Path
	columns []column
	rows    []row
}

// A row is the same word of each of the first columns.
type row [sieveColumns]uint64

func newSieve(f *Filter, path lanes.Path) *sieve {
	var end uint64
	for _, b := range f.blocks {
		if b.rank > 0 {
			end = max(end, uint64(b.approx.offset)+uint64(b.approx.m))
		}
	}
	s := &sieve{path: path, columns: f.approx, rows: make([]row, end/64+5)}
	for i, c := range f.approx[:min(len(f.approx), sieveColumns)] {
		for j, word := range c[:min(len(c), len(s.rows))] {
			s.rows[j][i] = word
		}
	}
	return s
}

// survivors appends the keys that pass the approximate columns of b, which is
// a block of the sieve's filter and has members. It takes at most scan.BatchSize.
func (s *sieve) survivors(keys []key, b *block, digests []lanes.Digest) []key {
	if b.rank == 0 {
		return appendKeys(keys, digests)
	}
	asked := min(b.rank, sieveColumns)
	p := probe{
		m: uint64(b.approx.m), reciprocal: math.MaxUint64 / uint64(b.approx.m),
		offset: uint64(b.approx.offset), mask: 1<<asked - 1,
	}
	var passed [scan.BatchSize]uint8
	for _, i := range passed[:p.run(s.path, &passed, digests, s.rows)] {
		if k := keyOf(&digests[i]); b.approx.zero(&k, s.columns[asked:b.rank]) {
			keys = append(keys, k)
		}
	}
	return keys
}

// A probe is one block's parameters for the first columns.
type probe struct {
	m, reciprocal, offset uint64
	mask                  uint64 // a bit for each column to ask
}

// portable lists the digests that give 0 in the columns of the mask, and returns
// how many there are.
func (p *probe) portable(passed *[scan.BatchSize]uint8, digests []lanes.Digest, rows []row) (n int) {
	for i := range digests {
		k := keyOf(&digests[i])
		// The quotient by the reciprocal is right, or one too small.
		quotient, _ := bits.Mul64(k[3], p.reciprocal)
		start := k[3] - quotient*p.m
		var e equation
		e.place(&k, p.offset+min(start, start-p.m))
		a, w := &e.coefficients, (*[5]row)(rows[e.word:])
		dot := func(c int) uint64 {
			return uint64(bits.OnesCount64(w[0][c]&a[0]^w[1][c]&a[1]^w[2][c]&a[2]^w[3][c]&a[3]^w[4][c]&a[4])&1) << c
		}
		if (dot(0)|dot(1)|dot(2)|dot(3))&p.mask == 0 && (dot(4)|dot(5)|dot(6)|dot(7))&p.mask == 0 {
			passed[n] = uint8(i)
			n++
		}
	}
	return n
}
