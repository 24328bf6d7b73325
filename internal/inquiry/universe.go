package inquiry

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/derive"
)

// Universe returns what the full filters of a channel are built from. Its parts
// fetch their shards each time that they are read.
func (r *Release) Universe(ctx context.Context, channel string) (*filter.Universe, error) {
	judged, err := derive.Judge(ctx, r.blobs(), r.Release)
	if err != nil {
		return nil, err
	}
	return derive.Universe(ctx, r.blobs(), channel, judged, nil)
}
