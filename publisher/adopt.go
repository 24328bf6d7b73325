package publisher

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// Cosignatures of checkpoints, and bundles, are not in the log. A folder gets those
// of other publishers from the bucket.

// checkpointIn returns the bucket's checkpoint, or nil if it has none that the policy accepts.
func (p *Publisher) checkpointIn(ctx context.Context, bucket storage.Store) (*verify.Checkpoint, error) {
	data, err := public.InStore(bucket).File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	c, _ := verify.OpenCheckpoint(p.policy, data)
	return c, nil
}

// bundleIn returns the bucket's latest bundle, or nil if that is missing or damaged.
func bundleIn(ctx context.Context, bucket storage.Store) (*formats.Bundle, error) {
	b, err := public.InStore(bucket).Bundle(ctx, public.LatestBundlePath)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, public.ErrDamaged) {
		return nil, nil
	}
	return b, err
}

// adoptCosignatures adds to ours, which is the folder's checkpoint, those that only
// theirs has. It returns the result.
func (p *Publisher) adoptCosignatures(ours, theirs *verify.Checkpoint) (*verify.Checkpoint, error) {
	if theirs == nil || theirs.Note.Text != ours.Note.Text {
		return ours, nil
	}
	var lines []byte
	for _, w := range p.policy.Witnesses {
		if slices.Contains(theirs.Witnesses, w.Name) && !slices.Contains(ours.Witnesses, w.Name) {
			line, err := witnesses.Cosignature(ours, theirs.Data[len(theirs.Note.Text)+1:], w.Verifier)
			if err != nil {
				return nil, err
			}
			lines = append(lines, line...)
		}
	}
	if lines == nil {
		return ours, nil
	}
	both, err := verify.OpenCheckpoint(p.policy, slices.Concat(ours.Data, lines))
	if err != nil {
		return nil, err
	}
	return both, p.store.PutCheckpoint(both.Data)
}

// adoptBundle takes b if it is newer than the folder's and is in tree, with the partial
// tiles of its checkpoint. b may be nil.
func (p *Publisher) adoptBundle(ctx context.Context, tree *public.Tree, b *formats.Bundle) error {
	if ours, err := p.source.Bundle(ctx, public.LatestBundlePath); b == nil || err == nil && ours.Release.Number >= b.Release.Number {
		return nil
	}
	c, err := history.Within(tree, b)
	if err != nil {
		return fmt.Errorf("the bundle in the bucket: %w", err)
	}
	for _, tile := range public.NewTiles(0, c.N) {
		if tile.W == 1<<tile.H {
			continue
		}
		data, err := tree.Tile(tile)
		if err != nil {
			return err
		}
		if err := durable.Write(p.source.Where(public.TilePath(tile)), data, 0o644); err != nil {
			return err
		}
	}
	return p.store.PutBundle(b)
}
