package filterfile

import (
	"context"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// Count returns the exact counts and information bound of a universe.
func Count(ctx context.Context, u *filter.Universe) (Cost, error) {
	r := Inspection{Total: costOf(0, 0)}
	for _, b := range u.Blocks {
		listed := func(_ context.Context, yield func(filter.Serials) error) error { return yield(b.Revoked) }
		b.Parts = append(slices.Clip(b.Parts), listed)
		known, err := countDistinct(ctx, b, hashesPerPass)
		if err != nil {
			return Cost{}, err
		}
		// One serial may be revoked under several names of its issuer.
		revoked, err := countDistinct(ctx, filter.Block{Parts: []filter.Part{listed}}, hashesPerPass)
		if err != nil {
			return Cost{}, err
		}
		r.Issuers = append(r.Issuers, IssuerCost{b.Issuer, costOf(known, revoked)})
	}
	r.sumIssuers()
	return r.Total, nil
}
