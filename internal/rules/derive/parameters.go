package derive

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// Tunable reports whether a release's parameters bear on a format.
func Tunable(format filter.Format) bool { return registry.TunerOf(format) != nil }

// Tuned returns format as the parameters that r logs make it.
func Tuned(ctx context.Context, blobs blob.Getter, r *formats.Release, format filter.Format) (filter.Format, error) {
	tune := registry.TunerOf(format)
	if tune == nil || r.Parameters.IsZero() {
		return format, nil
	}
	return blob.Parse(ctx, blobs, r.Parameters, tune)
}
