package filterfile

import (
	"context"

	"github.com/cespare/xxhash/v2"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/distinct"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// A Tally sums the counts and information bounds of blocks.
type Tally struct {
	Certificates, Revoked uint64
	Bound                 float64 // in bytes
	Sampled               bool    // the certificates of some block were counted from a sample
}

// Add reads each part of b once. Of a block with over limit serials it holds a
// sample of at least about limit/2, whose relative error is about 1/sqrt(size).
func (t *Tally) Add(ctx context.Context, b filter.Block, limit uint64) error {
	// One serial may be revoked under several names of its issuer, and need be in no part.
	all, listed := distinct.Counter{Limit: int(limit)}, distinct.Counter{Limit: 1 + b.Revoked.Count()}
	var hashes []uint64
	add := func(batch filter.Serials) error {
		hashes = hashes[:0]
		for serial := range batch.All() {
			hashes = append(hashes, xxhash.Sum64(serial))
		}
		all.Add(hashes...)
		return ctx.Err()
	}
	if err := add(b.Revoked); err != nil {
		return err
	}
	listed.Add(hashes...)
	for _, part := range b.Parts {
		if err := part(ctx, add); err != nil {
			return err
		}
	}
	revoked, _ := listed.Count()
	known, exact := all.Count()
	known = max(known, revoked)
	t.Certificates, t.Revoked = t.Certificates+known, t.Revoked+revoked
	t.Bound, t.Sampled = t.Bound+loose.Bound(known, revoked), t.Sampled || !exact
	return nil
}
