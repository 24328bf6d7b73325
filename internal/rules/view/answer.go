package view

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A Reason is why an answer is unknown.
type Reason string

// The reasons, in the order in which they are tested.
const (
	UnknownIssuer Reason = "unknown-issuer"
	Expired       Reason = "expired"
	NotCovered    Reason = "not-covered"
	MissingAnchor Reason = "missing-anchor"
	NotSignedByCA Reason = "not-signed-by-ca"
	Stale         Reason = "stale"
	Gap           Reason = "gap"
)

// An Answer is revoked, or unknown if it has a Reason, or else good.
type Answer struct {
	Revoked bool
	Reason  Reason
	Detail  string // of the reason
	CA      string // the issuer's own CA, if it signed every release that the answer rests on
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
	*Stack
}

// Load reads the tables of r and returns a view whose stack has no layers yet.
func Load(ctx context.Context, blobs blob.Getter, policy *formats.Policy, r *formats.Release) (v *View, err error) {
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
	return v, nil
}

// Check answers for c, which issuer signed, at the time now.
func (v *View) Check(now time.Time, issuer formats.Issuer, c *pki.Certificate) Answer {
	info, name := v.Issuers.Find(issuer), c.Issuer.Digest()
	if info == nil || v.Lists.Find(issuer) == nil {
		return Unknown(UnknownIssuer, fmt.Sprintf("the release does not have the issuer %s (%s)", c.Issuer.Short(), issuer))
	}
	if !slices.ContainsFunc(info.Names, func(n []byte) bool { return pki.Name(n).Digest() == name }) {
		return Unknown(UnknownIssuer, fmt.Sprintf("the release has the issuer's key, but not under the name %s", c.Issuer))
	}
	if end := c.NotAfter.Unix(); end < now.Unix() || end < v.Release.Time.Unix() {
		return Unknown(Expired, "the certificate expired at "+c.NotAfter.UTC().Format(time.RFC3339))
	}
	a := v.Answer(now, KeyOf(issuer, c), func(scopes []formats.Scope) bool { return InScope(scopes, c) })
	if a.Reason == Gap && len(c.CRLURLs()) > 0 {
		a.Detail += fmt.Sprintf("; its CRL is at %.200s", text.Printable(c.CRLURLs()[0]))
	}
	return a
}

// Answer answers for an unexpired certificate of an issuer of the release.
// inScope reports whether fresh CRLs of the given scopes speak of it.
func (v *View) Answer(now time.Time, k Key, inScope func([]formats.Scope) bool) Answer {
	info, lists := v.Issuers.Find(k.Issuer), v.Lists.Find(k.Issuer)
	if !v.Covers(k) {
		return Unknown(NotCovered, v.whyNotCovered(k))
	}
	scopes := info.Scopes
	if anchor, missing := v.MissingAnchor(info); missing {
		scopes = slices.DeleteFunc(slices.Clone(scopes), func(s formats.Scope) bool { return s.Anchored })
		if lists.Anchored.Has(k.Fingerprint) || inScope(info.Scopes) && !inScope(scopes) && !lists.Vouched.Has(k.Fingerprint) && !v.revoked(k) {
			return Unknown(MissingAnchor, fmt.Sprintf("its CRL has another signer, which counts only with \"anchor %s\" in the policy", anchor))
		}
	}
	revoked, layers := v.Revoked(k)
	a := Answer{Revoked: revoked, CA: v.OwnCA(k.Issuer, layers)}
	switch {
	case v.Policy.OwnCA && a.CA == "":
		return Unknown(NotSignedByCA, "the policy demands the signature of the issuer's own CA, and it is missing")
	case revoked:
	case v.Stale(now):
		a.Reason, a.Detail = Stale, fmt.Sprintf("the release is older than the policy's %s: run an update", v.Policy.MaxAge)
	case !inScope(scopes) && !lists.Vouched.Has(k.Fingerprint):
		a.Reason, a.Detail = Gap, v.whyGap(k.Issuer)
	}
	return a
}

func (v *View) revoked(k Key) bool {
	revoked, _ := v.Revoked(k)
	return revoked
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

// InScope reports whether fresh CRLs of the given scopes speak of c.
func InScope(scopes []formats.Scope, c *pki.Certificate) bool {
	disclosed := func(s formats.Scope) bool { return s.Disclosed }
	if slices.ContainsFunc(scopes, disclosed) && len(c.CRLURLs()) > 0 {
		// Its own CRL may be one that the CA did not disclose.
		scopes = slices.DeleteFunc(slices.Clone(scopes), disclosed)
	}
	return pki.Covers(scopes, c)
}
