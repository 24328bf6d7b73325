package cosign

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/files"
	"github.com/limelite-pki/limelite/internal/pki"
)

type status uint8

const (
	unstated status = iota
	valid
	revoked
)

// A record is what a CA knows of one of its certificates.
type record struct {
	serial      formats.Serial
	name        formats.Digest   // zero if not known
	certificate *pki.Certificate // or nil
	notBefore   time.Time        // zero if not known
	expiry      time.Time        // the earliest that it may be; zero if not known

	status status
	reason uint8
	since  time.Time // when it was revoked, or a time by which it was valid
}

// dateFor returns a notBefore under which a declaration covers the certificate
// only if it truly does, or if the universe holds it anyway. Elsewhere a filter
// answers at random, and that is no fault.
func (r record) dateFor(at time.Time, inUniverse bool) time.Time {
	switch {
	case !r.notBefore.IsZero() || inUniverse:
		return r.notBefore
	case r.status == revoked && !r.expiry.IsZero() && !r.since.IsZero():
		return r.since
	}
	return at
}

// readRecords returns the records of each issuer in the release. Those of logged
// stand in for CA certificates that the paths lack.
func (ca CA) readRecords(ctx context.Context, now time.Time, logged []pki.Dossier) (map[formats.Issuer][]record, error) {
	set, err := files.Read(ctx, ca.Paths...)
	if err != nil {
		return nil, err
	}
	for _, skip := range set.Skipped {
		if skip.Damaged {
			return nil, fmt.Errorf("the CA's records are incomplete: %s", skip)
		}
		ca.logger().Warn("skipped", "file", skip.String())
	}
	pool := pki.Pool{Certificates: slices.Clip(set.Certificates), CRLs: set.CRLs, Responses: set.Responses}
	for _, d := range logged {
		pool.Certificates = append(pool.Certificates, d.Certificates...)
	}
	g := pki.Gather(now, pool, nil)
	for _, r := range g.Rejected {
		if set.Paths[r.Input] != "" {
			ca.logger().Warn("skipped", "file", set.Paths[r.Input], "error", r.Err)
		}
	}
	issued := map[formats.Issuer][]*pki.Certificate{}
	for _, d := range g.Dossiers {
		issued[d.Issuer] = slices.DeleteFunc(g.Issued[d.Issuer], func(c *pki.Certificate) bool { return set.Paths[formats.Sum(c.Raw)] == "" })
	}

	records := map[formats.Issuer][]record{}
	found := map[formats.Issuer]bool{}
	for i, verdict := range pki.Judge(now, g.Dossiers) {
		if d := g.Dossiers[i]; slices.Contains(ca.Issuers, d.Issuer) {
			records[d.Issuer] = signedRecords(verdict, issued[d.Issuer])
			found[d.Issuer] = len(issued[d.Issuer])+len(d.CRLs)+len(d.Responses) > 0
		}
	}
	for _, l := range set.Lists {
		issuer, err := set.AttributeOr(l, issued, ca.ListIssuer)
		if errors.Is(err, files.ErrUnknownIssuer) || len(logged) == 0 {
			continue
		} else if err != nil {
			return nil, err
		}
		found[issuer] = true
		for e, err := range l.Entries {
			if err != nil {
				return nil, err
			}
			records[issuer] = append(records[issuer], listedRecord(e, l.Modified))
		}
	}
	for _, d := range logged {
		if !found[d.Issuer] {
			return nil, fmt.Errorf("the CA's records hold no certificate, CRL or list of the issuer %s", d.Issuer)
		}
	}
	return records, nil
}

// signedRecords returns the records that the CA's own certificates, CRLs and
// responses make.
func signedRecords(v pki.Verdict, certificates []*pki.Certificate) (records []record) {
	own := &derive.Issuer{Verdict: v}
	has := map[formats.Serial]bool{}
	for _, c := range certificates {
		rec := record{serial: c.Serial, name: c.Issuer.Digest(), certificate: c, notBefore: c.NotBefore, expiry: c.NotAfter}
		for _, r := range own.Revocations(c.Serial) {
			if r.Name == rec.name {
				rec.status, rec.reason, rec.since = revoked, r.Reason, r.Time
			}
		}
		records, has[c.Serial] = append(records, rec), true
	}
	for _, r := range v.Revoked {
		if !has[r.Serial] {
			records = append(records, record{serial: r.Serial, name: r.Name, status: revoked, reason: r.Reason, since: r.Time})
		}
	}
	return records
}

func listedRecord(e files.Entry, modified time.Time) record {
	rec := record{serial: e.Serial, expiry: e.NotAfter, reason: e.Reason, since: e.RevokedAt}
	if !e.NotAfter.IsZero() {
		rec.notBefore = e.NotBefore
	}
	if e.Approximate {
		rec.expiry = rec.expiry.Add(-files.MaxRounding)
	}
	switch e.Status {
	case files.Valid:
		rec.status, rec.since = valid, modified
	case files.Revoked:
		rec.status = revoked
	case files.Held:
		rec.status, rec.reason = revoked, pki.ReasonHold
	}
	return rec
}
