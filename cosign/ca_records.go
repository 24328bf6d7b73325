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
	scopes      []formats.Scope  // of the CA's own CRL that lists it, if there is no certificate
	statement
}

// A statement is what the records say of a certificate's status.
type statement struct {
	status    status
	reason    uint8
	revokedAt time.Time // zero if not known
	written   time.Time // the date of the list or CRL that says so; zero if not known
}

func (s statement) final() bool { return s.status == revoked && s.reason != pki.ReasonHold }

// revokedBy returns a time by which the revocation was made. Its own date may be
// missing, or lie ahead.
func (s statement) revokedBy() time.Time {
	if s.revokedAt.IsZero() || !s.written.IsZero() && s.written.Before(s.revokedAt) {
		return s.written
	}
	return s.revokedAt
}

// A book is all that the CA's paths hold about one issuer.
type book struct {
	records  []record
	bySerial map[formats.Serial][]int // into records
	signed   pki.Dossier              // its own CRLs and responses
	exists   bool                     // the paths hold something to check a release against
}

func (b *book) add(rec record) {
	b.bySerial[rec.serial] = append(b.bySerial[rec.serial], len(b.records))
	b.records = append(b.records, rec)
}

// has reports whether there is a record that may be of the given certificate.
func (b *book) has(name formats.Digest, serial formats.Serial) bool {
	return slices.ContainsFunc(b.bySerial[serial], func(i int) bool {
		return b.records[i].name == name || b.records[i].name == formats.Digest{}
	})
}

// readRecords returns a book for each of the CA's issuers that the release has.
// The logged CA certificates stand in for any that the paths lack.
func (c *caCheck) readRecords(ctx context.Context) (map[formats.Issuer]*book, error) {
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
	mine, books := c.mine(c.logged), map[formats.Issuer]*book{}
	if len(mine) == 0 {
		return books, nil
	}
	pool := pki.Pool{Certificates: slices.Clip(set.Certificates), CRLs: set.CRLs, Responses: set.Responses}
	for _, is := range mine {
		pool.Certificates = append(pool.Certificates, is.Dossier.Certificates...)
		books[is.Issuer] = &book{bySerial: map[formats.Serial][]int{}}
	}
	g := pki.Gather(c.Now, pool, nil)
	for _, r := range g.Rejected {
		if set.Paths[r.Input] != "" {
			c.Logger.Warn("skipped", "file", set.Paths[r.Input], "error", r.Err)
		}
	}
	issued := map[formats.Issuer][]*pki.Certificate{}
	for i, verdict := range pki.Judge(c.Now, g.Dossiers) {
		issuer := verdict.Issuer
		issued[issuer] = slices.DeleteFunc(g.Issued[issuer], func(c *pki.Certificate) bool { return set.Paths[c.Digest()] == "" })
		if b := books[issuer]; b != nil {
			b.addSigned(c.Now, g.Dossiers[i], verdict, issued[issuer])
		}
	}
	for _, l := range set.Lists {
		issuer, err := set.AttributeOr(l, issued, c.ListIssuer)
		if b := books[issuer]; err == nil && b != nil {
			err = b.addList(l, len(namesOf(c.logged.Find(issuer))) == 1)
		}
		if err != nil && !errors.Is(err, files.ErrUnknownIssuer) {
			return nil, err
		}
	}
	for _, is := range mine {
		if !books[is.Issuer].exists {
			return nil, fmt.Errorf("the CA's records hold no certificate, CRL or list of the issuer %s: "+
				"give its index.txt, its CRL or the certificates that it has issued", is.Issuer)
		}
	}
	return books, nil
}

// addSigned adds what the CA's own certificates, CRLs and responses say.
func (b *book) addSigned(now time.Time, d pki.Dossier, v pki.Verdict, certificates []*pki.Certificate) {
	b.signed = d
	b.exists = len(d.CRLs)+len(d.Responses) > 0 ||
		slices.ContainsFunc(certificates, func(c *pki.Certificate) bool { return c.Key() != d.Issuer })

	// What only a replaced CRL lists, the CA no longer says. A publisher may never have seen it.
	replaced := setOf(pki.Retain(now, d, pki.History{}).RolledBack)
	v.Revoked = slices.DeleteFunc(v.Revoked, func(r pki.Revocation) bool { return replaced[r.Input] })
	dates, scopes := map[formats.Digest]time.Time{}, map[formats.Digest][]formats.Scope{}
	for _, crl := range d.CRLs {
		if !replaced[crl.Digest()] {
			alone := d
			alone.CRLs, alone.Responses = []*pki.CRL{crl}, nil
			dates[crl.Digest()], scopes[crl.Digest()] = crl.ThisUpdate, pki.Judge(crl.ThisUpdate, []pki.Dossier{alone})[0].Scopes
		}
	}
	stated := func(r pki.Revocation) statement { return statement{revoked, r.Reason, r.Date(), dates[r.Input]} }

	own := &derive.Issuer{Verdict: v}
	for _, c := range certificates {
		rec := record{serial: c.Serial, name: c.Issuer.Digest(), certificate: c, notBefore: c.NotBefore, expiry: c.NotAfter}
		if r := revocationOf(own, rec.name, rec.serial); r != nil {
			rec.statement = stated(*r)
		}
		b.add(rec)
	}
	for _, r := range v.Revoked {
		if !b.has(r.Name, r.Serial) {
			b.add(record{serial: r.Serial, name: r.Name, scopes: scopes[r.Input], statement: stated(r)})
		}
	}
}

// addList adds the rows of a list. If the issuer has only one name, a serial is
// of one certificate, and its row completes any record that there is of it.
func (b *book) addList(l files.List, oneName bool) error {
	b.exists = true
	for e, err := range l.Entries {
		if err != nil {
			return err
		}
		row, same := listedRecord(e, l.Modified), b.bySerial[e.Serial]
		if !oneName || len(same) == 0 {
			b.add(row)
			continue
		}
		for _, i := range same {
			b.records[i].complete(row)
		}
	}
	return nil
}

// complete fills in a record from a list's row. Where they differ, as index.txt
// and index.txt.old do, a final revocation goes first, and then the newer word.
func (r *record) complete(row record) {
	if r.expiry.IsZero() {
		r.notBefore, r.expiry = row.notBefore, row.expiry
	}
	switch {
	case row.status == unstated, r.final() && !row.final():
	case r.status == unstated, row.final() && !r.final(), row.written.After(r.written):
		r.statement = row.statement
	}
}

func listedRecord(e files.Entry, modified time.Time) record {
	rec := record{serial: e.Serial, expiry: e.NotAfter, statement: statement{unstated, e.Reason, e.RevokedAt, modified}}
	if !e.NotAfter.IsZero() {
		rec.notBefore = e.NotBefore
	}
	if e.Approximate {
		rec.expiry = rec.expiry.Add(-files.MaxRounding)
	}
	switch e.Status {
	case files.Valid:
		rec.status = valid
	case files.Revoked:
		rec.status = revoked
	case files.Held:
		rec.status, rec.reason = revoked, pki.ReasonHold
	}
	return rec
}

// revocationOf returns the revocation of one certificate, or nil.
func revocationOf(is *derive.Issuer, name formats.Digest, serial formats.Serial) *pki.Revocation {
	revocations := is.Revocations(serial)
	if i := slices.IndexFunc(revocations, func(r pki.Revocation) bool { return r.Name == name }); i >= 0 {
		return &revocations[i]
	}
	return nil
}

func namesOf(is *derive.Issuer) (names []formats.Digest) {
	for _, c := range is.Dossier.Certificates {
		if name := c.Subject.Digest(); c.Key() == is.Issuer && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func setOf(digests []formats.Digest) map[formats.Digest]bool {
	set := map[formats.Digest]bool{}
	for _, d := range digests {
		set[d] = true
	}
	return set
}
