package assemble

import (
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Head is where the log stands.
type Head struct {
	Checkpoint *verify.Checkpoint

	Last   *formats.Release // nil in a log without releases
	Sealed *formats.Release // the latest with a seal, or nil
	Seal   *formats.Seal

	ReleaseIndex, SealIndex int64 // of the leaves of Sealed and Seal
}

// Open reports whether the last release still lacks its seal.
func (h *Head) Open() bool { return h.Last != h.Sealed }

// ReadHead reads the log backward from c, as far as the last sealed release.
func ReadHead(ctx context.Context, source *public.Source, c *verify.Checkpoint) (*Head, error) {
	h := &Head{Checkpoint: c}
	for e, err := range source.Tree(ctx, h.Checkpoint.Tree).Backward() {
		if err != nil {
			return nil, err
		}
		leaf, err := formats.ParseLeaf(e.Data)
		if err != nil {
			return nil, fmt.Errorf("entry %d of the log: %w", e.Index, err)
		}
		if leaf.Kind == formats.KindSeal && h.Seal == nil {
			if h.Seal, err = blob.Parse(ctx, source, leaf.Ref, formats.ParseSeal); err != nil {
				return nil, err
			}
			h.SealIndex = e.Index
		}
		isSealed := h.Seal != nil && leaf.Ref == h.Seal.Release
		if leaf.Kind != formats.KindRelease || h.Last != nil && !isSealed {
			continue
		}
		r, err := blob.Parse(ctx, source, leaf.Ref, formats.ParseRelease)
		if err != nil {
			return nil, err
		}
		if h.Last == nil {
			h.Last = r
		}
		if isSealed {
			h.Sealed, h.ReleaseIndex = r, e.Index
			break
		}
	}
	if h.Seal != nil && h.Sealed == nil {
		return nil, fmt.Errorf("the seal in entry %d of the log has no release", h.SealIndex)
	}
	return h, nil
}
