package cosign

import (
	"context"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// judge sets logged and base.
func (c *caCheck) judge(ctx context.Context) (err error) {
	c.base = new(derive.Judged)
	if c.Base != nil && !c.rules.Classic {
		if c.base, err = derive.JudgeSome(ctx, c.Blobs, c.Base, c.Issuers...); err != nil {
			return err
		}
		c.logged, err = derive.JudgeSomeAfter(ctx, c.Blobs, c.Release, c.base, c.Issuers...)
		return err
	}
	if c.logged, err = derive.JudgeSome(ctx, c.Blobs, c.Release, c.Issuers...); err != nil || c.Base == nil {
		return err
	}
	return c.loadBase(ctx)
}

// loadBase judges the base's inputs for the issuers that are still there. Rules 1
// keep nothing of the others.
func (c *caCheck) loadBase(ctx context.Context) (err error) {
	stayed := slices.DeleteFunc(slices.Clone(c.Issuers), func(issuer formats.Issuer) bool { return c.logged.Find(issuer) == nil })
	if c.base, err = derive.JudgeSome(ctx, c.Blobs, c.Base, stayed...); err != nil {
		return err
	}
	// A release that drops a revoked signer's inputs drops its chain too, so only
	// the base says whose CRLs can explain that.
	for _, is := range c.base.Issuers {
		if c.logged.Find(is.Issuer) == nil {
			stayed = append(stayed, is.Issuer)
		}
	}
	if len(stayed) > len(c.mine(c.logged)) {
		c.logged, err = derive.JudgeSome(ctx, c.Blobs, c.Release, stayed...)
	}
	return err
}

// checkDeparture refuses if an issuer that the release lacks was in the base,
// and has neither expired nor been announced as removed.
func (c *caCheck) checkDeparture(ctx context.Context, issuer formats.Issuer) error {
	if c.Base == nil {
		return nil
	}
	only := func(other formats.Issuer) bool { return other == issuer }
	base, err := derive.LoadSome(ctx, c.Blobs, c.Base, only)
	if err != nil || base.ByIssuer[issuer] == nil {
		return err
	}
	// The announcement is made once, perhaps in a release that was never sealed.
	for r, err := range history.Before(ctx, c.Blobs, c.Release, c.Base.Number) {
		if err != nil {
			return err
		}
		if in, err := derive.LoadSome(ctx, c.Blobs, r, only); err != nil || slices.Contains(in.Removed, issuer) {
			return err
		}
	}
	m := base.ByIssuer[issuer]
	d, err := derive.Dossier(ctx, c.Blobs, &formats.Manifest{Certificates: m.Certificates})
	if err != nil {
		return err
	}
	if derive.Alive(c.Release.Time, d, m) {
		return c.refuse("the release drops the issuer %s, which has not expired, without announcing that", issuer)
	}
	return nil
}

// owed returns the revocations that any honest successor of the base has. It
// adds the base's inputs to the release's, and lets go of all that a publisher
// could: the revocations of a signer that is now revoked, and of a serial that
// the CA has dropped and the base's universe does not show to be unexpired.
func (c *issuerCheck) owed() *derive.Issuer {
	if c.before == nil {
		return nil
	}
	union := c.underPolicy(join(c.before.Dossier, c.now.Dossier))
	// The grace of an input cannot start before it was signed.
	earliest := map[formats.Digest]time.Time{}
	for _, crl := range union.CRLs {
		earliest[crl.Digest()] = crl.ThisUpdate
	}
	for _, response := range union.Responses {
		for _, issuer := range union.Certificates {
			for status := range response.Statuses(issuer) {
				if t, ok := earliest[response.Digest()]; !ok || status.ThisUpdate.Before(t) {
					earliest[response.Digest()] = status.ThisUpdate
				}
			}
		}
	}
	dossiers := []pki.Dossier{pki.Retain(c.rules, c.Release.Time, union, pki.History{
		Replaced:  earliest,
		Unexpired: func([]formats.Serial) map[formats.Serial]bool { return c.inBase },
	}).Dossier}
	for _, other := range c.logged.Issuers {
		if other != c.now {
			dossiers = append(dossiers, c.underPolicy(other.Dossier))
		}
	}
	return &derive.Issuer{Verdict: pki.Judge(c.rules, c.Release.Time, dossiers)[0]}
}

// join returns a dossier with the inputs of two dossiers of one issuer. It carries nothing.
func join(a, b pki.Dossier) pki.Dossier {
	return pki.Dossier{
		Issuer:       a.Issuer,
		Certificates: slices.Concat(a.Certificates, b.Certificates),
		Signers:      slices.Concat(a.Signers, b.Signers),
		Anchors:      slices.Concat(a.Anchors, b.Anchors),
		CRLs:         slices.Concat(a.CRLs, b.CRLs),
		Responses:    slices.Concat(a.Responses, b.Responses),
		Spellings:    slices.Concat(a.Spellings, b.Spellings),
	}
}

// mustCarry returns the serials that a channel's layered delta must hold itself,
// because the base's coverage by CT may not have reached them.
func (c *issuerCheck) mustCarry(ctx context.Context, channel string) (map[formats.Serial]bool, error) {
	alone := *c.logged
	alone.Issuers = []*derive.Issuer{c.now}
	u, err := derive.Universe(ctx, c.Blobs, channel, &alone, c.base)
	if err != nil {
		return nil, err
	}
	serials := map[formats.Serial]bool{}
	for serial := range u.Blocks[0].Revoked.All() {
		serials[formats.Serial(serial)] = true
	}
	return serials, nil
}
