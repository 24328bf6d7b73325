package history

import (
	"cmp"
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Head is where the log stands.
type Head struct {
	Checkpoint *verify.Checkpoint
	Chain
	Seal *formats.Seal // of Sealed

	ReleaseIndex, SealIndex int64 // of the leaves of Sealed and Seal
}

// ReadHead reads the log backward from c, as far as the last sealed release.
func ReadHead(ctx context.Context, source *public.Source, c *verify.Checkpoint) (*Head, error) {
	h := &Head{Checkpoint: c}
	wanted := func(leaf formats.Leaf) bool {
		if leaf.Kind == formats.KindSeal {
			return h.Seal == nil
		}
		return h.Last == nil || h.Seal != nil && leaf.Ref == h.Seal.Release
	}
	for e, err := range events(ctx, source, source.Tree(ctx, c.Tree).Backward(c.N), wanted) {
		if err != nil {
			return nil, err
		}
		if e.Seal != nil {
			h.Seal, h.SealIndex = e.Seal, e.Index
		}
		h.Last = cmp.Or(h.Last, e.Release)
		if e.Release != nil && h.Seal != nil && e.Leaf.Ref == h.Seal.Release {
			h.Sealed, h.ReleaseIndex = e.Release, e.Index
			break
		}
	}
	if h.Seal != nil && h.Sealed == nil {
		return nil, fmt.Errorf("the seal in entry %d of the log has no release", h.SealIndex)
	}
	return h, nil
}
