package clubcard

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// BlockInfo describes one issuer's share of a clubcard.
type BlockInfo struct {
	Issuer     filter.Issuer
	Inverted   bool   // the members are the good keys
	Rank       int    // the number of approximate columns
	ApproxM    uint32 // about the number of members; 0 if there are none
	ExactM     uint32 // about the number of keys that pass the approximate columns
	Exceptions int

	ColumnBits uint64 // the block's share of all columns
	IndexBytes int    // its entry in the index of the parsed version, with exceptions
}

// Blocks describes each block, in order of issuer.
func (f *Filter) Blocks() []BlockInfo {
	infos := make([]BlockInfo, len(f.blocks))
	for i, b := range f.blocks {
		infos[i] = BlockInfo{
			Issuer: b.issuer, Inverted: b.inverted, Rank: int(b.rank),
			ApproxM: b.approx.m, ExactM: b.exact.m, Exceptions: b.exceptions.Count(),
			IndexBytes: len(b.append(nil, f.version)),
		}
	}
	// A file does not record lengths: a block reaches to the next in its column.
	share := func(c column, bandOf func(*block) band) {
		var order []int
		for i := range f.blocks {
			if bandOf(&f.blocks[i]).m != 0 {
				order = append(order, i)
			}
		}
		offset := func(i int) uint64 { return uint64(bandOf(&f.blocks[i]).offset) }
		slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(offset(j), offset(i)) })
		end := 64 * uint64(len(c))
		for _, i := range order {
			start := min(offset(i), end)
			infos[i].ColumnBits += end - start
			end = start
		}
	}
	share(f.exact, func(b *block) band { return b.exact })
	for i, c := range f.approx {
		share(c, func(b *block) band {
			if int(b.rank) <= i {
				return band{}
			}
			return b.approx
		})
	}
	return infos
}
