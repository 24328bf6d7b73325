package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// The holdings of an issuer are all that the CA's paths have about it.
type holdings struct {
	signed  pki.Dossier // its own CRLs and responses
	revoked []pki.Revocation
	fresh   []formats.Scope // of those CRLs

	// until is when the last of its own certificates expires; zero if there is none.
	until        time.Time
	certificates []*pki.Certificate
	lists        []files.List
}

// empty reports whether there is nothing to check a release against.
func (h *holdings) empty() bool {
	return len(h.signed.CRLs)+len(h.signed.Responses)+len(h.lists) == 0 &&
		!slices.ContainsFunc(h.certificates, func(c *pki.Certificate) bool { return c.Key() != h.signed.Issuer })
}

// readRecords returns the holdings of each of the CA's issuers.
func (c *caCheck) readRecords(ctx context.Context) (map[formats.Issuer]*holdings, error) {
	set, err := files.Read(ctx, c.Paths...)
	if err != nil {
		return nil, err
	}
	for _, skip := range set.Skipped {
		if skip.Damaged {
			return nil, fmt.Errorf("the CA's records are incomplete: %s", skip)
		}
		c.Logger.Warn("skipped", "file", skip.String())
	}
	c.files = set.Paths
	mine, own := c.mine(c.logged), map[formats.Issuer]*holdings{}
	issued := map[formats.Issuer][]*pki.Certificate{}
	for _, issuer := range c.Issuers {
		own[issuer], issued[issuer] = &holdings{signed: pki.Dossier{Issuer: issuer}}, nil
	}
	identities, err := c.identities(set)
	if err != nil {
		return nil, err
	}
	pool := pki.Pool{Certificates: slices.Concat(set.Certificates, identities), CRLs: set.CRLs, Responses: set.Responses}
	g := pki.Gather(c.rules, c.Now, pool, nil)
	for _, r := range g.Rejected {
		if set.Paths[r.Input] != "" {
			c.Logger.Warn("skipped", "file", set.Paths[r.Input], "error", r.Err)
		}
	}
	for i, verdict := range pki.Judge(c.rules, c.Now, g.Dossiers) {
		issuer := verdict.Issuer
		foreign := func(c *pki.Certificate) bool { return set.Paths[c.Digest()] == "" }
		if own[issuer] == nil && !slices.ContainsFunc(g.Dossiers[i].Certificates, func(c *pki.Certificate) bool { return !foreign(c) }) {
			continue
		}
		issued[issuer] = slices.DeleteFunc(g.Issued[issuer], foreign)
		if h := own[issuer]; h != nil {
			h.signed, h.revoked, h.fresh, h.certificates = g.Dossiers[i], ownRevocations(verdict), verdict.Scopes, issued[issuer]
		}
	}
	for _, certificate := range set.Certificates {
		if h := own[certificate.Key()]; h != nil && certificate.NotAfter.After(h.until) {
			h.until = certificate.NotAfter
		}
	}
	for _, l := range set.Lists {
		issuer, err := set.Attribute(l, issued, c.ListIssuer)
		if h := own[issuer]; err == nil && h != nil {
			h.lists = append(h.lists, l)
		}
		if err != nil && !errors.Is(err, files.ErrUnknownIssuer) {
			return nil, err
		}
	}
	for _, is := range mine {
		if own[is.Issuer].empty() {
			return nil, fmt.Errorf("the CA's records hold no certificate, CRL or list of the issuer %s: "+
				"give its index.txt, its CRL or the certificates that it has issued", is.Issuer)
		}
	}
	return own, nil
}

// ownRevocations returns what a CA's own inputs revoke, whichever its certificate.
func ownRevocations(v pki.Verdict) []pki.Revocation {
	tied := slices.DeleteFunc(v.Tied, func(r pki.Revocation) bool {
		return r.Tie.Disputed || len(r.Tie.Unless) > 0 || r.Tie.Peer && len(v.Own) > 0
	})
	all := append(v.Revoked, tied...) //nolint:gocritic // v is not used again
	slices.SortStableFunc(all, func(a, b pki.Revocation) int { return cmp.Compare(a.Serial, b.Serial) })
	return all
}

// revocationOf returns the revocation of one certificate, or nil.
func revocationOf(is *derive.Issuer, name formats.Digest, serial formats.Serial) *pki.Revocation {
	revocations := is.Revocations(serial)
	if i := slices.IndexFunc(revocations, func(r pki.Revocation) bool { return r.Name == name }); i >= 0 {
		return &revocations[i]
	}
	return nil
}

func setOf(digests []formats.Digest) map[formats.Digest]bool {
	set := map[formats.Digest]bool{}
	for _, d := range digests {
		set[d] = true
	}
	return set
}
