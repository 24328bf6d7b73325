package publisher

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// maxLeap is how far a release may be from the one before. A wrong clock would
// otherwise expire the universe for good.
const maxLeap = 30 * 24 * time.Hour

// A Request asks for one release. The inputs of earlier releases carry over.
type Request struct {
	Paths []string // files and folders, beside those of the config

	// Inputs are more files, held in memory, in any form that a file in Paths may
	// have. Each key stands for the file's name. The bytes must not change during the call.
	Inputs map[string][]byte

	At    time.Time // the release's time; now by default
	Force bool      // allow a time ahead of the clock, a leap of over 30 days, a much shorter CCADB report, or a lost submission

	// Complete declares that the inputs hold every certificate of the issuers
	// that have certificates in Paths or Inputs. Withdraw ends all earlier declarations.
	Complete, Withdraw bool

	ListIssuer formats.Issuer   // whose the lists in Paths and Inputs are, if they do not say
	Remove     []formats.Issuer // issuers to take out, with all their inputs
	NoDeltas   bool             // make every client fetch the full filter

	// Parameters, if set, takes the place of the config's for this release: the path
	// of the cascades' parameter file, "preset:thesis" or "preset:default".
	Parameters string
}

// Preview reports what Propose would find, and logs nothing. It fetches CRLs
// and OCSP responses, but reads no CT log.
func (p *Publisher) Preview(ctx context.Context, req Request) (*Report, error) {
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	d, err := p.draft(ctx, h, req, true)
	if err != nil {
		return nil, err
	}
	if err := d.judge(ctx, h.Sealed); err != nil {
		return nil, err
	}
	return d.report, nil
}

// Propose logs a release and opens it for cosignatures. If it fails on the
// request or its files, the log is unchanged. If the release was logged and a
// later step failed, it returns the report with the error.
func (p *Publisher) Propose(ctx context.Context, req Request) (*Report, error) {
	if p.log == nil {
		return nil, errReadOnly
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	d, err := p.draft(ctx, h, req, false)
	if err != nil {
		return nil, err
	}
	if h, err = p.finishEarlier(ctx, h, d.previous == h.Last); err != nil {
		return nil, err
	}
	if err := p.checkDocket(ctx, h, d.docket); err != nil {
		return nil, err
	}
	if err := d.judge(ctx, h.Sealed); err != nil {
		return nil, err
	}
	d.Preface = d.stillPromised(h.Sealed)
	d.submitted = nil
	settings := assemble.Settings{Channels: p.config.Channels, Formats: p.formats, Roster: assemble.Roster(p.policy), Deltas: !req.NoDeltas}
	settings.Parameters = d.parameters
	if err := d.StoreInputs(ctx, p.store); err != nil {
		return nil, err
	}
	if err := d.Build(ctx, h, settings); err != nil {
		return nil, err
	}
	d.report.describe(d.Release)
	if len(d.report.NewAnchors) > 0 {
		if err := policyfile.AddAnchors(ctx, p.dir, d.report.NewAnchors); err != nil {
			return nil, err
		}
		p.policy.Anchors = append(p.policy.Anchors, d.report.NewAnchors...)
	}
	var logged []formats.Leaf
	if d.previous != nil {
		logged = d.previousInputs.Leaves(d.previous)
	}
	if err := d.Log(ctx, p.log, h, p.store, p.inbox, logged); err != nil {
		return nil, err
	}
	p.pruneSpool(d.readings)
	return d.report, p.Witness(ctx)
}

// releaseTime returns the time of the next release.
func (p *Publisher) releaseTime(h *history.Head, req Request) (time.Time, error) {
	now, at := p.opts.Now(), req.At
	if at.IsZero() {
		at = now
	}
	at = at.UTC().Truncate(time.Second)
	date := at.Format(time.RFC3339)
	switch {
	case at.Unix() <= 0 || at.Year() > 9999:
		return at, fmt.Errorf("a release cannot be dated %s", date)
	case h.Sealed != nil && at.Before(h.Sealed.Time):
		return at, fmt.Errorf("the time %s is before release %d, of %s: releases go forward in time", date, h.Sealed.Number, h.Sealed.Time.Format(time.RFC3339))
	case req.Force:
	case at.After(now.Add(pki.MaxSkew)):
		return at, fmt.Errorf("the time %s is ahead of the clock: use --force if that is meant", date)
	case h.Sealed != nil && at.Sub(h.Sealed.Time) > maxLeap:
		return at, fmt.Errorf("the time %s is over 30 days after release %d: check the clock, or use --force", date, h.Sealed.Number)
	}
	return at, nil
}

// finishEarlier completes what an earlier run left undone, where that needs no
// waiting: a seal without its bundle, or a release that has met its quorum since.
// A release whose inputs the next will not carry must not be sealed.
func (p *Publisher) finishEarlier(ctx context.Context, h *history.Head, seal bool) (*history.Head, error) {
	var err error
	if !h.Open() {
		if h.Sealed != nil {
			err = p.publishBundle(ctx, h)
		}
	} else if seal && h.Last.Roster.Full == formats.RefOf(assemble.Roster(p.policy).Marshal()) {
		if _, err = p.Seal(ctx, 0); err == nil {
			p.opts.Logger.Info("sealed the release that was left open", "release", h.Last.Number)
		}
	}
	if err != nil && !errors.Is(err, ErrQuorum) {
		return nil, err
	}
	now, err := p.readHead(ctx)
	if err == nil && (!same(now.Last, h.Last) || !seal && !same(now.Sealed, h.Sealed)) {
		// A draft from h would drop the inputs that the other has brought.
		return nil, fmt.Errorf("%w: the log is at release %d now", ErrConflict, now.Last.Number)
	}
	return now, err
}

func same(a, b *formats.Release) bool { return a == b || a != nil && b != nil && a.Ref() == b.Ref() }
