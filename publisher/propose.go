package publisher

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/patch"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
)

// maxLeap is how far a release may be from the one before. A wrong clock would
// otherwise expire the universe for good.
const maxLeap = 30 * 24 * time.Hour

// Preview reports what Propose would find, and writes nothing.
func (p *Publisher) Preview(ctx context.Context, req Request) (*Report, error) {
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	d, err := p.draft(ctx, h, req)
	if err != nil {
		return nil, err
	}
	return d.report, nil
}

// Propose logs a release and opens it for cosignatures. If it fails on the
// request or its files, nothing has been written.
func (p *Publisher) Propose(ctx context.Context, req Request) (*Report, error) {
	if p.log == nil {
		return nil, errReadOnly
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	d, err := p.draft(ctx, h, req)
	if err != nil {
		return nil, err
	}
	if h, err = p.finishEarlier(ctx, h, d.release.Time); err != nil {
		return nil, err
	}
	if err := p.build(ctx, h, d, !req.NoDeltas); err != nil {
		return nil, err
	}
	if len(d.report.NewAnchors) > 0 {
		if err := p.dir.AddAnchors(ctx, d.report.NewAnchors); err != nil {
			return nil, err
		}
		p.policy.Anchors = append(p.policy.Anchors, d.report.NewAnchors...)
	}
	if err := p.logRelease(ctx, d); err != nil {
		return nil, err
	}
	// Seal asks the witnesses again, and reports those that fail.
	_, _, err = p.witness(ctx)
	return d.report, err
}

// releaseTime returns the time of the next release.
func (p *Publisher) releaseTime(h *head, req Request) (time.Time, error) {
	now, at := p.opts.Now(), req.At
	if at.IsZero() {
		at = now
	}
	at = at.UTC().Truncate(time.Second)
	date := at.Format(time.RFC3339)
	switch {
	case at.Unix() <= 0 || at.Year() > 9999:
		return at, fmt.Errorf("a release cannot be dated %s", date)
	case h.sealed != nil && at.Before(h.sealed.Time):
		return at, fmt.Errorf("%s is before release %d, of %s: releases go forward in time", date, h.sealed.Number, h.sealed.Time.Format(time.RFC3339))
	case req.Force:
	case at.After(now.Add(pki.MaxSkew)):
		return at, fmt.Errorf("%s is ahead of the clock: use --force if that is meant", date)
	case h.sealed != nil && at.Sub(h.sealed.Time) > maxLeap:
		return at, fmt.Errorf("%s is over 30 days after release %d: check the clock, or use --force", date, h.sealed.Number)
	}
	return at, nil
}

// finishEarlier completes what an earlier run left undone, where that needs no
// waiting: a seal without its bundle, or a release that has met its quorum since.
func (p *Publisher) finishEarlier(ctx context.Context, h *head, at time.Time) (*head, error) {
	var err error
	if !h.open() {
		if h.sealed != nil {
			err = p.writeBundle(ctx, h)
		}
	} else if !h.last.Time.After(at) && h.last.Roster.Full == formats.RefOf(p.roster().Marshal()) {
		if _, err = p.Seal(ctx, 0); err == nil {
			p.opts.Logger.Info("sealed the release that was left open", "release", h.last.Number)
		}
	}
	if err != nil && !errors.Is(err, ErrQuorum) {
		return nil, err
	}
	return p.readHead(ctx)
}

// build derives the draft's tables and filters, and completes its release.
func (p *Publisher) build(ctx context.Context, h *head, d *draft, deltas bool) (err error) {
	r := d.release
	r.Number = 1
	if h.last != nil {
		r.Number, r.Previous = h.last.Number+1, h.last.Ref()
	}
	before := new(formats.Release)
	var base *derive.Judged
	if h.sealed != nil {
		before, r.BaseNumber, r.Base = h.sealed, h.sealed.Number, h.sealed.Ref()
		if deltas && rules.Check(h.sealed) == nil {
			if base, err = derive.Judge(ctx, d.blobs, h.sealed); err != nil {
				return err
			}
		}
	}
	var plan derive.Plan
	for _, channel := range p.config.Channels {
		c := derive.ChannelPlan{Name: channel}
		for _, format := range p.opts.Formats {
			var old formats.Filter
			if base != nil {
				old, _ = before.Filter(channel, format.Name())
			}
			c.Filters = append(c.Filters, derive.FilterPlan{Format: format, Base: old.Full})
		}
		plan = append(plan, c)
	}
	out, err := derive.Build(ctx, d.blobs, d.blobs, plan, d.judged, base)
	if err != nil {
		return err
	}
	r.Channels = out.Channels

	var errs [4]error
	r.Issuers, errs[0] = patched(ctx, d.blobs, before.Issuers.Full, out.Issuers)
	r.Lists, errs[1] = patched(ctx, d.blobs, before.Lists.Full, out.Lists)
	r.Gaps, errs[2] = patched(ctx, d.blobs, before.Gaps.Full, out.Gaps)
	r.Roster, errs[3] = patched(ctx, d.blobs, before.Roster.Full, d.blobs.Put(p.roster().Marshal()))
	d.report.describe(r)
	return errors.Join(errs[:]...)
}

// patched returns the table full, with its patch from old where that is smaller.
func patched(ctx context.Context, blobs *public.Staged, old, full formats.Ref) (formats.Table, error) {
	t := formats.Table{Full: full}
	if old.IsZero() || old == full {
		return t, nil
	}
	data, err := blobs.Blob(ctx, old, nil)
	if err != nil {
		return t, err
	}
	if p := patch.Make(data, blobs.Held(full)); int64(len(p)) < full.Size {
		t.Patch = blobs.Put(p)
	}
	return t, nil
}

// logRelease stores and logs the draft's new blobs, and only then its release:
// whoever sees the release's leaf can fetch all that it names.
func (p *Publisher) logRelease(ctx context.Context, d *draft) error {
	r := d.release
	if _, err := formats.ParseRelease(r.Marshal()); err != nil {
		return err
	}
	logged := map[formats.Leaf]bool{}
	if d.previous != nil {
		for _, leaf := range d.previousInputs.Leaves(d.previous) {
			logged[leaf] = true
		}
	}
	var entries [][]byte
	var stores errgroup.Group
	stores.SetLimit(8)
	for _, leaf := range d.judged.Leaves(r) {
		if data := d.blobs.Held(leaf.Ref); data != nil {
			stores.Go(func() error { return p.store.PutBlob(data) })
		}
		if !logged[leaf] {
			logged[leaf], entries = true, append(entries, leaf.Marshal())
		}
	}
	if err := errors.Join(stores.Wait(), p.store.PutBlob(r.Marshal())); err != nil {
		return err
	}
	if err := p.log.Append(ctx, entries...); err != nil {
		return err
	}
	if err := p.inbox.Open(r, p.roster()); err != nil {
		return err
	}
	return p.log.Append(ctx, formats.Leaf{Kind: formats.KindRelease, Ref: r.Ref()}.Marshal())
}
