package filterfile

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

const (
	hashesPerPass = 1 << 22
	maxPasses     = 16
)

// countDistinct counts the distinct serials in a block's parts by their 64-bit
// hashes. To save memory it splits a large block by a second hash, and reads it
// once for each share of about perPass serials. Two serials of ten million
// count as one in fewer than three runs of a million.
func countDistinct(ctx context.Context, b filter.Block, perPass uint64) (uint64, error) {
	passes := min(1+b.Count/perPass, maxPasses)
	split, name := maphash.MakeSeed(), maphash.MakeSeed()
	hashes := make([]uint64, 0, b.Count/passes*9/8)
	var total uint64
	for pass := range passes {
		hashes = hashes[:0]
		for _, part := range b.Parts {
			err := part(ctx, func(batch filter.Serials) error {
				for serial := range batch.All() {
					if passes == 1 || maphash.Bytes(split, serial)%passes == pass {
						hashes = append(hashes, maphash.Bytes(name, serial))
					}
				}
				return ctx.Err()
			})
			if err != nil {
				return 0, err
			}
		}
		slices.Sort(hashes)
		total += uint64(len(slices.Compact(hashes)))
	}
	return total, nil
}
