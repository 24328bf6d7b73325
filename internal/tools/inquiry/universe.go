package inquiry

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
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

// Universes is like Universe, and also returns that of the release's base, or nil
// if it has none under the same rules. The first then has its Fresh keys.
func (r *Release) Universes(ctx context.Context, channel string) (now, before *filter.Universe, err error) {
	blobs := r.blobs()
	judged, err := derive.Judge(ctx, blobs, r.Release)
	if err != nil {
		return nil, nil, err
	}
	if now, err = derive.Universe(ctx, blobs, channel, judged, nil); err != nil || r.Base.IsZero() {
		return now, nil, err
	}
	release, err := blob.Parse(ctx, blobs, r.Base, formats.ParseRelease)
	if err != nil {
		return nil, nil, err
	}
	if !rules.Continues(release, r.Release) {
		return now, nil, nil
	}
	base, err := derive.Judge(ctx, blobs, release)
	if err != nil {
		return nil, nil, err
	}
	fresh, err := derive.Universe(ctx, blobs, channel, judged, base)
	if err != nil {
		return nil, nil, err
	}
	for i := range now.Blocks {
		now.Blocks[i].Fresh = fresh.Blocks[i].Revoked
	}
	before, err = derive.Universe(ctx, blobs, channel, base, nil)
	return now, before, err
}
