package derive

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
)

// Tunable reports whether a release's parameters bear on a format.
func Tunable(format filter.Format) bool {
	_, ok := format.(cascade.Format)
	return ok
}

// Tuned returns format as the parameters that r logs make it.
func Tuned(ctx context.Context, blobs blob.Getter, r *formats.Release, format filter.Format) (filter.Format, error) {
	c, ok := format.(cascade.Format)
	if !ok || r.Parameters.IsZero() {
		return format, nil
	}
	return blob.Parse(ctx, blobs, r.Parameters, c.WithParameters)
}
