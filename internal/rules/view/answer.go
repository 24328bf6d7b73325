package view

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Reason is why an answer is unknown.
type Reason string

// The reasons.
const (
	UnknownIssuer Reason = "unknown-issuer"
	Expired       Reason = "expired"
	NotCovered    Reason = "not-covered"
	MissingAnchor Reason = "missing-anchor"
	NotSignedByCA Reason = "not-signed-by-ca"
	Stale         Reason = "stale"
	Gap           Reason = "gap"
	Disputed      Reason = "disputed"
	CAInDoubt     Reason = "ca-in-doubt"
	NoChain       Reason = "no-chain"
)

// An Answer is revoked, or unknown if it has a Reason, or else good.
type Answer struct {
	Revoked bool
	Reason  Reason
	Detail  string // of the reason
	CA      string // the issuer's own CA, if it signed every release that the answer rests on
	Oldest  uint64 // the oldest of those releases; zero if the answer is unknown

	// Suspect marks an unknown that something in the release calls revoked, and Firm
	// one that no option may let pass.
	Suspect, Firm bool
}

// Good reports whether the answer is good.
func (a Answer) Good() bool { return !a.Revoked && a.Reason == "" }

// Unknown returns an answer with a reason.
func Unknown(reason Reason, detail string) Answer { return Answer{Reason: reason, Detail: detail} }

// A View is a release as one verifier sees it.
type View struct {
	Policy  *formats.Policy
	Release *formats.Release
	Issuers formats.Issuers
	Gaps    formats.Gaps
	Sets    revset.Table // of the channel; none under rules 1
	*Stack
}

// Load reads the tables of r and returns a view whose stack has no layers yet. With
// no channel it has no sets either.
func Load(ctx context.Context, blobs blob.Getter, policy *formats.Policy, r *formats.Release, channel string) (v *View, err error) {
	v = &View{Policy: policy, Release: r, Stack: new(Stack)}
	if v.Rules, err = rules.For(r); err != nil {
		return nil, err
	}
	if v.Issuers, err = blob.Parse(ctx, blobs, r.Issuers.Full, formats.ParseIssuers); err != nil {
		return nil, err
	}
	if v.Gaps, err = blob.Parse(ctx, blobs, r.Gaps.Full, formats.ParseGaps); err != nil {
		return nil, err
	}
	if v.Lists, err = blob.Parse(ctx, blobs, r.Lists.Full, formats.ParseLists); err != nil {
		return nil, err
	}
	if channel != "" && !v.Rules.Classic {
		if v.Sets, err = LoadSets(ctx, blobs, r, channel); err != nil {
			return nil, err
		}
	}
	return v, nil
}

// LoadSets reads a channel's sets, which r must have.
func LoadSets(ctx context.Context, blobs blob.Getter, r *formats.Release, channel string) (revset.Table, error) {
	ref := r.Sets(channel).Full
	if ref.IsZero() {
		return nil, &blob.MalformedError{Ref: r.Ref(), Err: fmt.Errorf("release %d has no sets in the channel %s", r.Number, channel)}
	}
	return blob.Parse(ctx, blobs, ref, revset.ParseTable)
}

// Row returns an issuer's row of the sets, which under rules 1 is empty. It is nil
// if the sets lack the issuer.
func (v *View) Row(issuer formats.Issuer) *revset.Row {
	if v.Rules.Classic {
		return new(revset.Row)
	}
	return v.Sets.Find(issuer)
}

// Check answers for c, which issuer signed, at the time now.
func (v *View) Check(now time.Time, issuer formats.Issuer, c *pki.Certificate) Answer {
	info, name := v.Issuers.Find(issuer), c.Issuer.Digest()
	if info == nil || v.Lists.Find(issuer) == nil || v.Row(issuer) == nil {
		return Unknown(UnknownIssuer, fmt.Sprintf("the release does not have the issuer %s (%s)", c.Issuer.Short(), issuer))
	}
	if !slices.ContainsFunc(info.Names, func(n []byte) bool { return pki.Name(n).Digest() == name }) {
		return Unknown(UnknownIssuer, fmt.Sprintf("the release has the issuer's key, but not under the name %s", c.Issuer))
	}
	if end := c.NotAfter.Unix(); end < now.Unix() || end < v.Release.Time.Unix() {
		return Unknown(Expired, "the certificate expired at "+c.NotAfter.UTC().Format(time.RFC3339))
	}
	q := &question{View: v, c: c, k: KeyOf(issuer, c), info: info, lists: v.Lists.Find(issuer), row: v.Row(issuer)}
	return q.answer(now)
}

// Stale reports whether the release is too old to give good answers.
func (v *View) Stale(now time.Time) bool { return now.Sub(v.Release.Time) > v.Policy.MaxAge }

// MissingAnchor returns an anchor that the issuer needs and the policy lacks.
func (v *View) MissingAnchor(info *formats.IssuerInfo) (formats.Issuer, bool) {
	for _, anchor := range info.Anchors {
		if !slices.Contains(v.Policy.Anchors, anchor) {
			return anchor, true
		}
	}
	return formats.Issuer{}, false
}

// OwnCA returns the name of a CA that speaks for the issuer and signed the
// newest layer, provided that such a CA signed each layer.
func (v *View) OwnCA(issuer formats.Issuer, layers []Layer) (name string) {
	for _, l := range layers {
		i := slices.IndexFunc(v.Policy.Cosigners, func(c formats.PolicyCosigner) bool {
			return slices.Contains(c.Issuers, issuer) && slices.Contains(l.Signers, c.Key.Key)
		})
		if i < 0 {
			return ""
		}
		name = v.Policy.Cosigners[i].Name
	}
	return name
}
