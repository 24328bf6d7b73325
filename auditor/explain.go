package auditor

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/public"
)

// sameFilter compares a filter or a delta with its rebuild. If they differ, it
// names the certificates that get a wrong answer.
func (b *rebuild) sameFilter(ctx context.Context, channel string, format filter.Format, delta bool, got, want formats.Ref) {
	if got == want {
		if !got.IsZero() {
			b.report.Rebuilt++
		}
		return
	}
	what := fmt.Sprintf("%s filter of channel %s", format.Name(), channel)
	var base *derive.Judged
	if delta {
		what, base = fmt.Sprintf("%s delta of channel %s", format.Name(), channel), b.baseJudged
	}
	var wrong filter.Report
	if !got.IsZero() && !want.IsZero() && (!delta || format.Layered()) {
		// The mismatch is proved already, so a failure here only leaves it unexplained.
		wrong, _ = b.wrongAnswers(ctx, channel, format, got, base)
	}
	if wrong.Wrong == 0 {
		b.same(what, got, want)
	}
	for _, m := range wrong.Mismatches {
		f := Finding{Code: FalseRevocation, Release: b.r.Number, Issuer: m.Issuer, Serial: formats.Serial(m.Serial)}
		is := b.now.Find(m.Issuer)
		revocations := is.Revocations(f.Serial)
		switch {
		case m.Revoked:
			f.Code, f.Input = OmittedRevocation, revocations[0].Input
			f.Text = fmt.Sprintf("the %s leaves out %s, which the logged input %s revokes", what, describe(is, f.Serial), f.Input)
		case len(revocations) > 0: // revoked, only not in this channel or not in this delta
			b.same(what, got, want)
			continue
		default:
			f.Text = fmt.Sprintf("the %s holds %s, which no valid input revokes", what, describe(is, f.Serial))
		}
		b.report.add(f)
	}
	if more := wrong.Wrong - uint64(len(wrong.Mismatches)); more > 0 {
		b.report.find(Mismatch, b.r.Number, fmt.Sprintf("the %s gives %d more wrong answers", what, more))
	}
}

func describe(is *derive.Issuer, serial formats.Serial) string {
	return fmt.Sprintf("serial %s of %s (issuer %s)", serial, is.Name.Short(), is.Issuer)
}

func (b *rebuild) wrongAnswers(ctx context.Context, channel string, format filter.Format, ref formats.Ref, base *derive.Judged) (filter.Report, error) {
	f, err := public.Parse(ctx, b.sources, ref, format.Open)
	if err != nil {
		return filter.Report{}, err
	}
	u, err := derive.Universe(ctx, b.sources, channel, b.now, base)
	if err != nil {
		return filter.Report{}, err
	}
	return filter.Verify(ctx, f, u)
}

// checkHistory finds certificates that the last sealed release revoked for good,
// and that are now in the universe, unexpired and not revoked.
func (b *rebuild) checkHistory(ctx context.Context) error {
	if b.baseJudged == nil {
		return nil
	}
	shards := &derive.Shards{Blobs: b.sources}
	for _, is := range b.now.Issuers {
		old := b.baseJudged.Find(is.Issuer)
		if old == nil || b.removed[is.Issuer] {
			continue
		}
		// An unsealed release in between may have let a serial go before its
		// certificate was known, so only the shards that the base had count.
		stayed := &formats.Manifest{Issuer: is.Issuer}
		had := map[formats.Ref]bool{}
		for _, s := range old.Manifest.Shards {
			had[s.Ref] = true
		}
		for _, s := range is.Manifest.Shards {
			if had[s.Ref] || b.r.BaseNumber+1 == b.r.Number {
				stayed.Shards = append(stayed.Shards, s)
			}
		}
		var gone []formats.Serial
		for _, r := range old.Revoked {
			if r.Reason != pki.ReasonHold && len(is.Revocations(r.Serial)) == 0 {
				gone = append(gone, r.Serial)
			}
		}
		unexpired, err := shards.Unexpired(ctx, stayed, b.r.Time, gone)
		if err == nil && len(unexpired) > 0 {
			err = b.reportDropped(ctx, is, old, unexpired)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// reportDropped judges the release again with the issuer's old inputs put back.
// Those that no longer count, as when their signer has been revoked, were
// rightly dropped.
func (b *rebuild) reportDropped(ctx context.Context, is, old *derive.Issuer, unexpired map[formats.Serial]bool) error {
	dossiers, err := b.now.Dossiers(ctx, b.sources)
	if err != nil {
		return err
	}
	before, err := derive.Dossier(ctx, b.sources, old.Manifest)
	if err != nil {
		return err
	}
	i := slices.Index(b.now.Issuers, is)
	d := &dossiers[i]
	d.Signers, d.Anchors = append(d.Signers, before.Signers...), slices.Concat(d.Anchors, before.Anchors)
	d.CRLs, d.Responses = append(d.CRLs, before.CRLs...), append(d.Responses, before.Responses...)
	const shown = 20
	n := 0
	for _, r := range pki.Judge(b.r.Time, dossiers)[i].Revoked {
		if unexpired[r.Serial] && n < shown {
			n++
			b.report.add(Finding{
				Code: DroppedRevocation, Release: b.r.Number, Issuer: is.Issuer, Serial: r.Serial, Input: r.Input,
				Text: fmt.Sprintf("%s has not expired, but the input %s that revokes it was taken out", describe(is, r.Serial), r.Input),
			})
		}
	}
	return nil
}
