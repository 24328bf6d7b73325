package auditor

import (
	"cmp"
	"context"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// carriesOver reports whether a release's rules carry revocations from its base.
func carriesOver(r *formats.Release) bool {
	set, err := rules.For(r)
	return err == nil && !set.Classic
}

// checkCarried derives again what the release carries from its base.
func (b *rebuild) checkCarried(ctx context.Context) error {
	return b.checkCarriedBy(ctx, b.opts.Issuers)
}

// checkCarriedBy is checkCarried for the given issuers, or for all if there are none.
func (b *rebuild) checkCarriedBy(ctx context.Context, issuers []formats.Issuer) (first error) {
	if b.now.Rules.Classic || b.old == nil && !b.r.Base.IsZero() {
		return nil
	}
	now, old := b.now, b.old
	if len(issuers) > 0 { // whose parents bear on them, and are not among b's
		var err error
		if now, old, err = judgeWithBase(ctx, b.sources, b.r, issuers...); err != nil {
			return err
		}
	}
	carrier, err := derive.NewCarrier(ctx, b.sources, now.Rules, old)
	if err != nil {
		return err
	}
	if len(issuers) == 0 {
		issuers = carrier.Issuers(now)
	}
	for _, issuer := range issuers {
		m, err := carrier.Compare(ctx, now, issuer)
		if first = cmp.Or(first, err); m == nil {
			continue
		}
		if word := miscarriage(b.r, m); tooLargeToProve(now.Find(issuer)) {
			b.own.Findings = appendNew(b.own.Findings, word)
		} else {
			b.charge(ctx, b.own, formats.Claim{Code: string(word.Code), Issuer: issuer, Serial: word.Serial}, word, b.entry)
		}
	}
	return first
}

// judgeWithBase judges some issuers in r, and in its base if it has one.
func judgeWithBase(ctx context.Context, blobs blob.Getter, r *formats.Release, issuers ...formats.Issuer) (now, old *derive.Judged, err error) {
	if r.Base.IsZero() {
		now, err = derive.JudgeSome(ctx, blobs, r, issuers...)
		return now, nil, err
	}
	base, err := blob.Parse(ctx, blobs, r.Base, formats.ParseRelease)
	if err != nil {
		return nil, nil, err
	}
	if old, err = derive.JudgeSome(ctx, blobs, base, issuers...); err != nil {
		return nil, nil, err
	}
	now, err = derive.JudgeSomeAfter(ctx, blobs, r, old, issuers...)
	return now, old, err
}

func miscarriage(r *formats.Release, m *derive.Miscarriage) Finding {
	f := Finding{Code: FalseHistory, Release: r.Number, Issuer: m.Issuer, Detail: m.String()}
	if about := cmp.Or(m.Dropped, m.Invented); about != nil {
		f.Serial, f.Input = about.Serial, about.Input
	}
	if m.Dropped != nil {
		f.Code = DroppedRevocation
	}
	return f
}

func (p *proof) falseHistory(ctx context.Context) (Finding, error) {
	return p.miscarriage(ctx, FalseHistory)
}

// miscarriage proves that a release carries something else than its base gives.
func (p *proof) miscarriage(ctx context.Context, code Code) (Finding, error) {
	r, err := p.release(ctx)
	if err != nil || !carriesOver(r) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	now, old, err := judgeWithBase(ctx, p.blobs, r, p.Claim.Issuer)
	if err != nil {
		return Finding{}, err
	}
	carrier, err := derive.NewCarrier(ctx, p.blobs, now.Rules, old)
	if err != nil {
		return Finding{}, err
	}
	m, err := carrier.Compare(ctx, now, p.Claim.Issuer)
	if m == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if f := miscarriage(r, m); f.Code == code && f.Serial == p.Claim.Serial {
		return f, nil
	}
	return Finding{}, errNoFault
}
