package publisher

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// publishBundle has the last seal witnessed and publishes its bundle, unless that is done.
func (p *Publisher) publishBundle(ctx context.Context, h *history.Head) error {
	if err := p.writeBundle(ctx, h); err != nil {
		return err
	}
	return p.upload(ctx)
}

func (p *Publisher) writeBundle(ctx context.Context, h *history.Head) error {
	var before int64
	if b, err := p.source.Bundle(ctx, public.LatestBundlePath); err == nil {
		if b.Seal.Release == h.Seal.Release {
			return nil
		}
		if c, err := verify.OpenCheckpoint(p.policy, b.Checkpoint); err == nil {
			before = c.N
		}
	}
	// Caches may hold a numbered bundle for ever, so one that exists stays.
	if b, err := p.source.Bundle(ctx, public.BundlePath(h.Sealed.Number)); err == nil && b.Seal.Release == h.Seal.Release {
		return p.store.PutBundle(b)
	}
	c, failures, err := p.witness(ctx)
	if err != nil {
		return err
	}
	if c.CheckQuorum() != nil {
		return fmt.Errorf("release %d is sealed, but its seal is not witnessed: %w: %s", h.Sealed.Number, ErrQuorum, strings.Join(failures, "; "))
	}
	if before > c.N {
		return fmt.Errorf("%s is ahead of the log, which must be from an older backup", p.source.Where(public.LatestBundlePath))
	}
	tree := p.source.Tree(ctx, c.Tree)
	b := &formats.Bundle{Release: h.Sealed, Seal: h.Seal, Checkpoint: c.Data}
	b.ReleaseProof.N, b.SealProof.N, b.Consistency.N = h.ReleaseIndex, h.SealIndex, before
	var errs [3]error
	b.ReleaseProof.Hashes, errs[0] = tlog.ProveRecord(c.N, h.ReleaseIndex, tree)
	b.SealProof.Hashes, errs[1] = tlog.ProveRecord(c.N, h.SealIndex, tree)
	b.Consistency.Hashes, errs[2] = tree.Consistency(before)
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	return durable.Step(ctx, "bundle", func() error { return p.store.PutBundle(b) })
}
