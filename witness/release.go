package witness

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// checkRelease returns a witness's check. The cosigner that runs it has made
// sure that the release is the only one of its number and extends the one
// before. The check adds that its time is near the witness's clock, and that its
// tables, filters and deltas match their digests.
//
// It keeps the release's inputs in dir, so that a publisher cannot stall an
// audit by withholding one. The shards, which are most of the bytes, are optional.
func checkRelease(dir string, keepShards bool) cosign.Check {
	kept := public.Folder(dir)
	return func(ctx context.Context, p cosign.Proposal) error {
		r := p.Release
		if p.Now.Sub(r.Time).Abs() > rules.ClockSkew {
			why := fmt.Sprintf("the release is dated %s, and the witness's clock says %s", r.Time.Format(time.RFC3339), p.Now.UTC().Format(time.RFC3339))
			return &cosign.Refusal{Release: r.Number, Why: why}
		}
		in, err := derive.Load(ctx, p.Blobs, r)
		if err != nil {
			return err
		}
		g, ctx := errgroup.WithContext(ctx)
		g.SetLimit(4)
		for _, leaf := range append(in.Leaves(r), formats.Leaf{Kind: formats.KindRelease, Ref: r.Ref()}) {
			path := kept.Where(public.BlobPath(leaf.Ref.Digest))
			if _, err := os.Stat(path); err == nil || leaf.Kind == formats.KindShard && !keepShards {
				continue
			}
			g.Go(func() error {
				data, err := p.Blobs.Blob(ctx, leaf.Ref, nil)
				if err != nil || leaf.Kind == formats.KindTable || leaf.Kind == formats.KindFilter || leaf.Kind == formats.KindDelta {
					return err
				}
				return durable.Step(ctx, "kept blob", func() error { return durable.Write(path, data, 0o644) })
			})
		}
		return g.Wait()
	}
}
