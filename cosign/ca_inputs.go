package cosign

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkInputs makes the checks that need no records. Once it has passed, the
// tables that clients read say just what the CA has judged the inputs to say.
func (c *caCheck) checkInputs(ctx context.Context) error {
	if !slices.Equal(c.tables.Lists.Logs, c.logged.Followed) {
		return c.refuse("the release's coverage by CT is not that of its logged readings")
	}
	for _, issuer := range c.Issuers {
		is := c.logged.Find(issuer)
		if logged := is != nil; logged != (c.tables.Issuers.Find(issuer) != nil) || logged != (c.tables.Lists.Find(issuer) != nil) {
			return c.refuse("the release's tables and its inputs disagree on whether it has the issuer %s", issuer)
		}
		if is == nil {
			if err := c.checkDeparture(ctx, issuer); err != nil {
				return err
			}
			continue
		}
		if err := c.checkRows(is); err != nil {
			return err
		}
		if age := c.Now.Sub(is.AsOf); c.MaxCRLAge > 0 && len(is.Scopes)+len(is.Borrowed) > 0 && age > c.MaxCRLAge {
			return c.refuse("the release rests on a CRL of the issuer %s from %s, which is older than the CA's limit of %s",
				issuer, is.AsOf.UTC().Format(time.RFC3339), c.MaxCRLAge)
		}
		c.checkListed(is)
	}
	return c.checkAnchors()
}

// checkRows compares an issuer's rows in the tables with what its inputs give.
func (c *caCheck) checkRows(is *derive.Issuer) error {
	info, lists := is.Rows()
	gotInfo, gotLists := *c.tables.Issuers.Find(is.Issuer), *c.tables.Lists.Find(is.Issuer)
	gotLists.Covered = lists.Covered // it depends on the shards, which are the publisher's word
	unlogged := func(s formats.Scope) bool { return !pki.HasScope(info.Scopes, s) }
	switch {
	case !slices.Equal(gotInfo.Anchors, info.Anchors):
		return c.refuse("the release's issuer table does not give the anchors that the manifest of the issuer %s has", is.Issuer)
	case slices.ContainsFunc(gotInfo.Scopes, unlogged):
		return c.refuse("the release claims a fresh CRL of the issuer %s that it has not logged", is.Issuer)
	case !bytes.Equal(formats.Issuers{gotInfo}.Marshal(), formats.Issuers{info}.Marshal()):
		return c.refuse("the release's issuer table does not give the names and scopes that the inputs of the issuer %s have", is.Issuer)
	case !bytes.Equal(encodeRow(gotLists), encodeRow(lists)):
		return c.refuse("the release's lists for the issuer %s are not those that the inputs give", is.Issuer)
	}
	return nil
}

func encodeRow(row formats.IssuerLists) []byte {
	return (&formats.Lists{Rows: []formats.IssuerLists{row}}).Marshal()
}

// checkListed requires each logged revocation to be on the covered list, unless
// CT or the declaration may cover it. Off the list it would read unknown.
func (c *caCheck) checkListed(is *derive.Issuer) {
	if is.Manifest.CT || is.ByCRL() {
		return
	}
	covered := c.tables.Lists.Find(is.Issuer).Covered
	for _, r := range is.Revoked {
		declared := !r.Date().IsZero() && is.Rules.Declares(is.Manifest.Declared, r.Date())
		if !declared && !covered.Has(formats.NewFingerprint(is.Issuer, r.Name, []byte(r.Serial))) {
			c.blame(is.Issuer, r.Serial, "has a logged revocation, but is not covered", false)
		}
	}
}

// checkAnchors refuses if the policy's anchors admit other inputs than the
// manifests' anchors do. Anyone can make an anchor, and cross-certify the CA under it.
func (c *caCheck) checkAnchors() error {
	var foreign []formats.Issuer
	var dossiers []pki.Dossier
	for _, is := range c.logged.Issuers {
		foreign = append(foreign, slices.DeleteFunc(slices.Clone(is.Dossier.Anchors), c.trusts)...)
		dossiers = append(dossiers, c.underPolicy(is.Dossier))
	}
	if len(foreign) == 0 {
		return nil
	}
	for _, trusted := range pki.Judge(c.rules, c.Release.Time, dossiers) {
		is := c.logged.Find(trusted.Issuer)
		sameInput := func(a, b pki.Rejection) bool { return a.Input == b.Input }
		if !slices.Contains(c.Issuers, is.Issuer) || slices.EqualFunc(trusted.Rejected, is.Rejected, sameInput) {
			continue
		}
		why := fmt.Sprintf("the inputs of the issuer %s count as they do only with \"anchor %s\", which the CA's policy lacks", is.Issuer, foreign[0])
		for _, r := range slices.Concat(is.Revoked, is.Tied) {
			if slices.ContainsFunc(trusted.Rejected, func(bad pki.Rejection) bool { return bad.Input == r.Input }) {
				c.blame(is.Issuer, r.Serial, "is revoked by such an input", false)
			}
		}
		if len(c.faults) > 0 {
			why += ": " + c.summary()
		}
		return c.refuse("%s", why)
	}
	return nil
}

func (c *caCheck) trusts(anchor formats.Issuer) bool { return slices.Contains(c.Anchors, anchor) }

// underPolicy returns d with only the anchors that the CA trusts.
func (c *caCheck) underPolicy(d pki.Dossier) pki.Dossier {
	d.Anchors = slices.DeleteFunc(slices.Clone(d.Anchors), func(anchor formats.Issuer) bool { return !c.trusts(anchor) })
	return d
}
