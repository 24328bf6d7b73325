package auditor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A pass reads the log once, from the state's position.
type pass struct {
	*Auditor
	report *Report
	failed error // of the auditor's own disk
	keys   verify.Keys
	saved  time.Time // when the state was

	largest  logView
	tree     *public.Tree // of largest; nil if it cannot be read
	compared map[tlog.Tree]bool

	at      position // its Report is that of the log alone
	settled bool     // nothing so far is worth another try
	chain   history.Chain
	logged  map[formats.Leaf]bool // since the last seal
	reports disclosures           // the last that were read
}

func newPass(a *Auditor) *pass {
	return &pass{
		Auditor: a, report: &Report{Findings: appendNew([]Finding{}, a.state.Findings...), Inconclusive: []Finding{}, Notes: []Finding{}},
		compared: map[tlog.Tree]bool{}, at: a.state.Position.clone(), settled: true, saved: time.Now(), logged: map[formats.Leaf]bool{},
	}
}

// readLog audits each entry in turn. It reports whether it reached the end.
func (p *pass) readLog(ctx context.Context) bool {
	defer func() {
		p.report.merge(&p.at.Report)
		p.report.notePruned()
	}()
	if p.at.Sealed != nil {
		if p.chain.Sealed, p.failed = formats.ParseRelease(p.at.Sealed); p.failed != nil {
			return false
		}
		p.chain.Last = p.chain.Sealed
	}
	for e, err := range history.Forward(ctx, p.sources, p.tree, p.at.Next, &p.chain) {
		bad, ofEntry := errors.AsType[*history.EntryError](err)
		switch p.logged[e.Leaf] = true; {
		case ofEntry:
			err = bad.Err
		case err != nil:
			p.report.doubt(Unavailable, 0, "the log could not be read to its end: "+err.Error())
			return false
		case e.Release != nil:
			p.readRelease(ctx, e.Entry, e.Release)
		case e.Seal != nil:
			err = p.readSeal(ctx, e.Entry, e.Seal)
		}
		if blob.IsMalformed(err) {
			p.charge(ctx, &p.at.Report, formats.Claim{Code: string(Malformed)}, Finding{Detail: fmt.Sprintf("entry %d: %v", e.Index, err)}, e.Entry)
		} else if err != nil {
			// Without a release or a seal, what follows would look like a broken chain.
			p.report.unchecked(0, fmt.Errorf("entry %d: %w", e.Index, err))
			return false
		}
	}
	return true
}

func (p *pass) readRelease(ctx context.Context, e public.Entry, r *formats.Release) {
	ref, base := r.Ref(), p.chain.Sealed
	if broken, ok := errors.AsType[*history.ChainError](p.chain.Follows(p.largest.Origin, r)); ok {
		p.chargeChain(ctx, e, r, broken)
		if base != nil && base.Ref() != r.Base {
			base = nil
		}
	}
	own := p.checked[ref]
	if own == nil {
		p.opts.Logger.Debug("rebuilding", "release", r.Number)
		own = p.rebuild(ctx, e, r, base)
	}
	// What is missing is tried again until the release is too old to matter to a client.
	switch {
	case p.failed != nil || ctx.Err() != nil:
		p.settled = false
	case !own.transient():
		p.checked[ref] = own
	case own.retry || p.opts.Now().Sub(r.Time) <= p.opts.Policy.MaxAge:
		p.settled = false
	}
	p.at.Report.merge(own.Report)
	maps.Copy(p.at.Removed, own.removed)
	p.keepOnly(p.chain.Sealed, r)
}

// chargeChain reports a release that does not follow, with the entry that it contradicts.
func (p *pass) chargeChain(ctx context.Context, e public.Entry, r *formats.Release, broken *history.ChainError) {
	code := BrokenChain
	if broken.Repeated {
		code = RepeatedNumber
	}
	claim, report := formats.Claim{Code: string(code)}, &p.at.Report
	if !broken.Repeated && p.accuse(ctx, report, claim, e) == nil {
		return
	}
	for other, err := range history.Backward(ctx, p.sources, p.tree, e.Index) {
		if err != nil {
			continue // the fault is reported all the same, without evidence
		}
		if (other.Release != nil || other.Seal != nil) && p.accuse(ctx, report, claim, e, other.Entry) == nil {
			return
		}
	}
	report.find(code, r.Number, broken.Error())
}

func (p *pass) readSeal(ctx context.Context, e public.Entry, seal *formats.Seal) error {
	r, report, claim := p.chain.Last, &p.at.Report, formats.Claim{Code: string(BadSeal)}
	if !p.chain.Seals(seal) || !p.chain.Open() {
		p.charge(ctx, report, claim, Finding{Release: seal.Number, Detail: straySeal}, p.runFrom(e, formats.KindRelease, formats.KindSeal)...)
		return nil
	}
	roster, err := blob.Parse(ctx, p.sources, r.Roster.Full, formats.ParseRoster)
	if p.pruned(r, err) {
		p.at.Signers = nil
		report.lostToPruning(r.Number)
	} else if err != nil && !blob.IsMalformed(err) {
		return err
	} else if p.at.Signers, err = p.keys.Seal(r, roster, seal); err != nil {
		p.charge(ctx, report, claim, Finding{Release: r.Number, Detail: "the seal is false: " + err.Error()}, e)
	}
	if p.chain.Sealed != nil && r.Number <= p.chain.Sealed.Number {
		p.compareEarlierSeals(ctx, e, seal)
	}
	p.compareBundles(ctx, seal)

	report.Sealed++
	delete(p.checked, r.Ref())
	clear(p.logged)
	p.at.Next, p.at.Sealed = e.Index+1, r.Marshal()
	if p.settled && p.failed == nil && ctx.Err() == nil {
		p.state.Position, p.state.Findings = p.at.clone(), appendNew(p.state.Findings, p.report.Findings...)
		// A first audit may take days, and be killed.
		if time.Since(p.saved) > time.Minute {
			p.failed, p.saved = p.save(), time.Now()
		}
	}
	return nil
}

// compareEarlierSeals looks for cosigners of two releases with one number.
func (p *pass) compareEarlierSeals(ctx context.Context, e public.Entry, seal *formats.Seal) {
	for other, err := range history.Backward(ctx, p.sources, p.tree, e.Index) {
		// An unreadable seal accuses no cosigner, and the log is charged already.
		if err == nil && other.Seal != nil {
			p.compareSeals(ctx, seal, other.Seal)
		}
	}
}
