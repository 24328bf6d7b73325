package filterfile

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// A Tally sums the counts and information bounds of blocks.
type Tally struct {
	Certificates, Revoked uint64
	Bound                 float64 // in bytes
	Sampled               bool    // the certificates of some block were counted from a sample
}

// Add reads each part of b once. Of a block with over about limit serials it holds
// a sample of at least limit/2, whose relative error is about 1/sqrt(size).
func (t *Tally) Add(ctx context.Context, b filter.Block, limit uint64) error {
	listed := func(_ context.Context, yield func(filter.Serials) error) error { return yield(b.Revoked) }
	// One serial may be revoked under several names of its issuer.
	revoked, err := countDistinct(ctx, filter.Block{Parts: []filter.Part{listed}}, hashesPerPass)
	if err != nil {
		return err
	}
	shares, seed := 1+b.Count/limit, maphash.MakeSeed()
	var sample []uint64
	for _, part := range append(slices.Clip(b.Parts), listed) {
		err := part(ctx, func(batch filter.Serials) error {
			for serial := range batch.All() {
				if h := maphash.Bytes(seed, serial); h%shares == 0 {
					sample = append(sample, h)
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	slices.Sort(sample)
	known := max(shares*uint64(len(slices.Compact(sample))), revoked)
	t.Certificates, t.Revoked = t.Certificates+known, t.Revoked+revoked
	t.Bound, t.Sampled = t.Bound+*costOf(known, revoked).Bound, t.Sampled || shares > 1
	return nil
}
