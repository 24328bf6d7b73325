package publisher

import (
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/verify"
)

// A head is where the log stands.
type head struct {
	checkpoint *verify.Checkpoint

	last   *formats.Release // nil in a log without releases
	sealed *formats.Release // the latest with a seal, or nil
	seal   *formats.Seal

	releaseIndex, sealIndex int64 // of the leaves of sealed and seal
}

// open reports whether the last release still lacks its seal.
func (h *head) open() bool { return h.last != h.sealed }

func (p *Publisher) checkpoint(ctx context.Context) (_ *verify.Checkpoint, err error) {
	var data []byte
	if p.log != nil {
		data, err = p.log.Checkpoint(ctx)
	} else {
		data, err = p.source.File(ctx, public.CheckpointPath, public.MaxStatement)
	}
	if err != nil {
		return nil, err
	}
	c, err := verify.OpenCheckpoint(p.policy, data)
	if err != nil {
		return nil, fmt.Errorf("%s does not accept %s: %w", p.dir.PolicyPath(), p.source.Where(public.CheckpointPath), err)
	}
	return c, nil
}

// readHead reads the log backward, as far as the last sealed release.
func (p *Publisher) readHead(ctx context.Context) (_ *head, err error) {
	h := new(head)
	if h.checkpoint, err = p.checkpoint(ctx); err != nil {
		return nil, err
	}
	for e, err := range p.source.Tree(ctx, h.checkpoint.Tree).Backward() {
		if err != nil {
			return nil, err
		}
		leaf, err := formats.ParseLeaf(e.Data)
		if err != nil {
			return nil, fmt.Errorf("entry %d of the log: %w", e.Index, err)
		}
		if leaf.Kind == formats.KindSeal && h.seal == nil {
			if h.seal, err = public.Parse(ctx, p.source, leaf.Ref, formats.ParseSeal); err != nil {
				return nil, err
			}
			h.sealIndex = e.Index
		}
		isSealed := h.seal != nil && leaf.Ref == h.seal.Release
		if leaf.Kind != formats.KindRelease || h.last != nil && !isSealed {
			continue
		}
		r, err := public.Parse(ctx, p.source, leaf.Ref, formats.ParseRelease)
		if err != nil {
			return nil, err
		}
		if h.last == nil {
			h.last = r
		}
		if isSealed {
			h.sealed, h.releaseIndex = r, e.Index
			break
		}
	}
	if h.seal != nil && h.sealed == nil {
		return nil, fmt.Errorf("the seal in entry %d of the log has no release", h.sealIndex)
	}
	return h, nil
}
