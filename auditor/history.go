package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkHistory looks for what the base had and the release has lost. The checks
// here only find suspects: whether a loss is a fault is for the proofs to say.
func (b *rebuild) checkHistory(ctx context.Context) (first error) {
	if b.old == nil {
		return nil
	}
	for _, old := range b.old.Issuers {
		if slices.Contains(b.now.Removed, old.Issuer) {
			b.removed[old.Issuer] = b.base.Ref()
			b.own.note(Removed, b.r.Number, fmt.Sprintf("it removes %s (issuer %s), with all its inputs", old.Name.Short(), old.Issuer))
		}
		if is := b.now.Find(old.Issuer); is != nil {
			if b.now.Rules.Classic {
				first = cmp.Or(first, b.checkRevocations(ctx, is, old, b.base))
			}
			first = cmp.Or(first, b.checkCRLs(ctx, is, old), b.checkShards(ctx, is, old), b.checkLabels(ctx, is, old))
			b.checkNames(is, old)
		} else {
			if !b.now.Rules.Classic && !derive.Alive(b.r.Time, old.Dossier, old.Manifest) {
				b.removed[old.Issuer] = b.base.Ref()
			}
			_, err := b.try(ctx, formats.Claim{Code: string(DroppedIssuer), Issuer: old.Issuer})
			first = cmp.Or(first, ignoreExcuse(err))
		}
	}
	for _, is := range b.now.Issuers {
		if ref, left := b.at.Removed[is.Issuer]; left {
			first = cmp.Or(first, b.checkReturn(ctx, is, ref))
		}
	}
	return first
}

// checkRevocations looks for unexpired certificates that the release then
// revoked for good, and this one does not.
func (b *rebuild) checkRevocations(ctx context.Context, is, old *derive.Issuer, then *formats.Release) error {
	var gone []formats.Serial
	for _, r := range old.Revoked {
		if r.Reason != pki.ReasonHold && !final(is.Revocations(r.Serial), r.Serial, r.Name) {
			gone = append(gone, r.Serial)
		}
	}
	known := &formats.Manifest{Issuer: is.Issuer, Shards: old.Manifest.Shards}
	if b.r.Previous == then.Ref() {
		known.Shards = slices.Concat(known.Shards, shardsNotIn(is.Manifest, old.Manifest))
	}
	unexpired, err := (&derive.Shards{Blobs: b.sources}).Unexpired(ctx, known, b.r.Time, gone)
	if err != nil {
		return err
	}
	for _, serial := range slices.Sorted(maps.Keys(unexpired))[:min(shown, len(unexpired))] {
		err := errExcused
		if then == b.base {
			_, err = b.try(ctx, formats.Claim{Code: string(DroppedRevocation), Issuer: is.Issuer, Serial: serial, Blobs: b.shardOf(ctx, serial, old, is)})
		}
		if errors.Is(err, errExcused) {
			text := fmt.Sprintf("%s was revoked in release %d and is not now, since its issuer was removed or its signer stopped counting", describe(is, serial), then.Number)
			b.own.Inconclusive = appendNew(b.own.Inconclusive, Finding{Code: LostHistory, Release: b.r.Number, Issuer: is.Issuer, Serial: serial, Input: old.Revocations(serial)[0].Input, Detail: text})
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (b *rebuild) checkNames(is, old *derive.Issuer) {
	for _, c := range old.Dossier.Certificates {
		if !slices.ContainsFunc(is.Dossier.Certificates, func(d *pki.Certificate) bool { return d.Subject.Digest() == c.Subject.Digest() }) {
			b.own.doubt(LostHistory, b.r.Number, fmt.Sprintf("the issuer %s has lost its name %s, as a change of roots can cause", is.Issuer, c.Subject))
		}
	}
}

func (b *rebuild) checkCRLs(ctx context.Context, is, old *derive.Issuer) error {
	lostScope := slices.ContainsFunc(old.Scopes, func(s formats.Scope) bool { return !pki.HasScope(is.Scopes, s) })
	// Another certificate for the issuer's key can make its own CRLs count for nothing.
	if lostScope && slices.ContainsFunc(old.Dossier.Certificates, func(c *pki.Certificate) bool {
		return !c.NotAfter.Before(b.r.Time) && !slices.Contains(is.Manifest.Certificates, formats.RefOf(c.Raw))
	}) {
		b.own.doubt(LostHistory, b.r.Number, fmt.Sprintf("%s has lost a fresh CRL along with a certificate of its own, as a change of roots can cause", is.Name.Short()))
	}
	for _, c := range old.Dossier.CRLs {
		// Most CRLs have a plain successor, which saves judging the issuer again for each.
		succeeded := slices.ContainsFunc(is.Dossier.CRLs, func(d *pki.CRL) bool {
			return d.Digest() == c.Digest() || !lostScope && len(is.Manifest.Signers) == 0 && d.ThisUpdate.After(c.ThisUpdate) && d.SameScope(c) &&
				!slices.ContainsFunc(is.Rejected, func(r pki.Rejection) bool { return r.Input == d.Digest() })
		})
		if succeeded || !c.FreshAt(b.r.Time) || !wouldBeCurrent(b.now, is, c) {
			continue
		}
		_, err := b.try(ctx, formats.Claim{Code: string(DroppedCRL), Issuer: is.Issuer, Blobs: []formats.Ref{c.Ref()}})
		if ignoreExcuse(err) != nil {
			return err
		}
		// A removal has its note, and an issuer that expired had nothing at stake.
		if err != nil && !b.announced(is.Issuer) && derive.Alive(b.r.Time, old.Dossier, old.Manifest) {
			b.own.doubt(LostHistory, b.r.Number, fmt.Sprintf("the fresh CRL %s of %s is gone, as an unsealed release with other signers or roots can cause", c.Digest(), is.Name.Short()))
		}
	}
	return nil
}

// announced reports whether the issuer has been removed since the base.
func (b *rebuild) announced(issuer formats.Issuer) bool {
	return cmp.Or(b.removed[issuer], b.at.Removed[issuer]) == b.base.Ref()
}

func ignoreExcuse(err error) error {
	if errors.Is(err, errExcused) {
		return nil
	}
	return err
}
