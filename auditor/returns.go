package auditor

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkReturn compares an issuer that once left with the release that last had it:
// when it comes back, and when its first CRLs do.
func (b *rebuild) checkReturn(ctx context.Context, is *derive.Issuer, ref formats.Ref) error {
	absent := b.old.Find(is.Issuer) == nil
	if !absent && (b.now.Rules.Classic || len(b.old.ByIssuer[is.Issuer].CRLs) > 0 || len(is.Manifest.CRLs) == 0) {
		return nil
	}
	then, err := blob.Parse(ctx, b.sources, ref, formats.ParseRelease)
	if err != nil {
		return err
	}
	j, err := derive.JudgeSome(ctx, b.sources, then, is.Issuer)
	if err == nil {
		err = b.compareReturn(ctx, is, j.Find(is.Issuer), then)
	}
	if b.pruned(then, err) {
		b.own.note(Pruned, b.r.Number, fmt.Sprintf("%s returns, and is not compared with release %d, whose blobs are gone", is.Name.Short(), then.Number))
		return nil
	}
	return err
}

func (b *rebuild) compareReturn(ctx context.Context, is, old *derive.Issuer, then *formats.Release) error {
	if !b.now.Rules.Classic {
		b.checkOlderCRLs(is, old, then)
	}
	switch {
	case b.old.Find(is.Issuer) != nil: // its revocations were compared when it came back
	case !carriesOver(then):
		return b.checkRevocations(ctx, is, old, then)
	case len(b.old.Parked[is.Issuer]) == 0: // or else checkCarried follows them
		b.checkForgotten(is, old, then)
	}
	return nil
}

// checkOlderCRLs looks for a CRL that has given way to an older one. No hold is
// carried, so that can end one, or bring back one that was lifted.
func (b *rebuild) checkOlderCRLs(is, old *derive.Issuer, then *formats.Release) {
	for _, c := range old.Dossier.CRLs {
		older := func(d *pki.CRL) bool { return d.SameScope(c) && d.ThisUpdate.Before(c.ThisUpdate) }
		if slices.ContainsFunc(is.Dossier.CRLs, older) && wouldBeCurrent(b.now, is, c) {
			text := fmt.Sprintf("%s returns with an older CRL than %s, which release %d had", is.Name.Short(), c.Digest(), then.Number)
			b.own.Inconclusive = appendNew(b.own.Inconclusive, Finding{Code: LostHistory, Release: b.r.Number, Issuer: is.Issuer, Input: c.Digest(), Detail: text})
			return
		}
	}
}

// checkForgotten looks for a final revocation that went when the issuer was taken
// to have expired.
func (b *rebuild) checkForgotten(is, old *derive.Issuer, then *formats.Release) {
	for _, r := range old.Revoked {
		if r.Final() && !final(is.Revocations(r.Serial), r.Serial, r.Name) {
			text := fmt.Sprintf("%s was revoked in release %d and is not now, since its issuer was dropped as expired and has returned", describe(is, r.Serial), then.Number)
			b.own.Inconclusive = appendNew(b.own.Inconclusive, Finding{Code: LostHistory, Release: b.r.Number, Issuer: is.Issuer, Serial: r.Serial, Input: r.Input, Detail: text})
			return
		}
	}
}
