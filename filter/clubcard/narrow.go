package clubcard

import (
	"fmt"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// Narrow returns a clubcard that covers logs in place of f's intervals, and has
// the blocks of only the given issuers. It calls the serials given for an issuer
// good, and answers for its other keys as f does.
//
// Those serials become exceptions. So Narrow fails if one of them is revoked in
// an inverted block, or if a block would have more than 65,535.
func (f *Filter) Narrow(logs []filter.Interval, issuers map[filter.Issuer]filter.Serials) (*Filter, error) {
	n := &Filter{version: f.version, logs: slices.Clone(logs), approx: f.approx, exact: f.exact}
	for _, b := range f.blocks {
		good, ok := issuers[b.issuer]
		if !ok {
			continue
		}
		b.exceptions = slices.Clip(b.exceptions)
		excepted := map[string]bool{}
		for serial := range good.All() {
			if excepted[string(serial)] || !f.Revoked(b.issuer, serial) {
				continue
			}
			if b.inverted {
				return nil, fmt.Errorf("the block of issuer %v is inverted, so it cannot take a revocation back", b.issuer)
			}
			b.exceptions, excepted[string(serial)] = b.exceptions.Append(serial), true
		}
		if b.exceptions.Count() > math.MaxUint16 {
			return nil, fmt.Errorf("the block of issuer %v would have too many exceptions", b.issuer)
		}
		n.blocks = append(n.blocks, b)
	}
	if len(n.blocks) < len(f.blocks) {
		n.compact()
	}
	if err := n.index(); err != nil {
		return nil, err
	}
	return n, nil
}

// compact drops the columns and the words that no block reads.
func (f *Filter) compact() {
	var approx, exact []*band
	var rank uint8
	for i := range f.blocks {
		b := &f.blocks[i]
		if rank = max(rank, b.rank); b.approx.m == 0 {
			continue
		}
		if exact = append(exact, &b.exact); b.rank > 0 {
			approx = append(approx, &b.approx)
		}
	}
	f.approx, f.exact = cut(f.approx[:rank], approx), cut([]column{f.exact}, exact)[0]
}

// cut returns the columns with only the words that the bands read, and moves
// the bands to match.
func cut(columns []column, bands []*band) []column {
	var words uint64
	for _, c := range columns {
		words = max(words, uint64(len(c)))
	}
	read := make([]bool, words)
	for _, b := range bands {
		last := uint64(b.offset) + uint64(max(b.m, 1)) - 1 + 255
		for w := uint64(b.offset) / 64; w <= last/64 && w < words; w++ {
			read[w] = true
		}
	}
	out := make([]column, len(columns))
	dropped := make([]uint32, words+1) // before each word
	for w, keep := range read {
		if dropped[w+1] = dropped[w]; !keep {
			dropped[w+1]++
			continue
		}
		for i, c := range columns {
			if w < len(c) {
				out[i] = append(out[i], c[w])
			}
		}
	}
	for _, b := range bands {
		b.offset -= 64 * dropped[min(uint64(b.offset)/64, words)]
	}
	return out
}
