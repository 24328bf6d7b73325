package cosign

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// This file holds a release to what the CA has said since. It goes by the CA's clock,
// its records and what its keys have signed, so nothing that a publisher writes is
// an excuse.

// What a refusal may end with.
const (
	adviseCRL     = "the publisher needs the CA's current CRL: if the records are ahead of that, issue a CRL"
	adviseUpgrade = "rules 1 cannot lift this hold: the publisher must upgrade the log"
)

// tooLate reports whether the publisher has had long enough to learn of a change.
func (c *caCheck) tooLate(since time.Time) bool { return c.Now.Sub(since) > c.MaxLag }

// compareCRLs sets currencies and history, and notes a CRL that is far behind the CA's own.
func (c *issuerCheck) compareCRLs(own pki.Dossier) {
	logged, both := c.underPolicy(c.now.Dossier), c.underPolicy(join(c.now.Dossier, own))
	alone := pki.Currencies(c.rules, c.Now, logged)
	c.currencies = pki.Currencies(c.rules, c.Now, both)
	for input, s := range alone {
		joined := c.currencies[input]
		if !s.Replaced() && joined.Successor.Sub(s.AsOf) > c.MaxLag && (c.behind.AsOf.IsZero() || s.AsOf.Before(c.behind.AsOf)) {
			c.behind = oldCRL{c.now.Issuer, pki.Currency{AsOf: s.AsOf, Successor: joined.Successor}}
		}
		joined.AsOf = s.AsOf
		c.currencies[input] = joined
	}
	c.history = sync.OnceValue(func() map[formats.Digest]bool {
		all := pki.Retain(c.rules, c.Now, both, pki.History{})
		history := setOf(all.RolledBack)
		for input := range all.Replaced {
			history[input] = true
		}
		return history
	})
	c.byAll, c.byLogged = c.listingsIn(both), c.listingsIn(logged)
}

// An oldCRL is a logged CRL that the CA has replaced.
type oldCRL struct {
	issuer formats.Issuer
	pki.Currency
}

// wordOf returns when the CA last stood by a logged revocation.
func (c *issuerCheck) wordOf(r *pki.Revocation) time.Time {
	if s, ok := c.currencies[r.Input]; ok {
		return s.AsOf
	}
	return r.SignedAt
}

// listingsIn returns a function that gives what the inputs say against a subject, by
// the newest rules. It judges them when it is first called.
func (c *issuerCheck) listingsIn(d pki.Dossier) func(subject) []pki.Revocation {
	judged := sync.OnceValue(func() pki.Verdict { return pki.Judge(rules.Newest(), c.Now, []pki.Dossier{d})[0] })
	return func(s subject) []pki.Revocation {
		v := judged()
		if s.certificate != nil {
			return v.Against(s.certificate)
		}
		return v.Listings(s.name, s.serial)
	}
}

// owes reports whether the release must have the stated revocation by now.
func (c *caCheck) owes(s statement) bool { return s.status == revoked && c.tooLate(s.revokedBy()) }

// adviseOn says how to end a refusal over a revocation that the release lacks.
func (c *issuerCheck) adviseOn(s subject) string {
	if file := c.files[s.input]; file != "" && s.expiry.IsZero() && c.now.AsOf.After(cmp.Or(s.written, s.revokedAt)) {
		return fmt.Sprintf("%s; if the certificate has expired, take %s out of the records", adviseCRL, text.Printable(file))
	}
	return adviseCRL
}

// checkAbsent holds the records to an issuer that the release lacks. It must not have
// expired too soon, or have revoked a certificate that is still in use.
func (c *caCheck) checkAbsent(issuer formats.Issuer, own *holdings) error {
	alive := !own.until.Before(c.Release.Time)
	if !alive && !own.until.IsZero() {
		return nil
	}
	if alive && !c.rules.Classic && c.logged.Parked[issuer] == nil && slices.Contains(c.base.Known(), issuer) {
		return c.refuse("the release forgets the issuer %s as expired, and the CA has a certificate that is not: the publisher needs that", issuer)
	}
	b := newBook(len(own.certificates), true)
	b.addSigned(c.rules, c.Now, own)
	for _, l := range own.lists {
		for e, err := range l.Entries {
			if err != nil {
				return err
			}
			if row := listedRecord(e, l.Modified); row.status == revoked || b.wants(row.serial) {
				b.addRow(row)
			}
		}
	}
	for _, rec := range b.records {
		inUse := rec.expiry.After(c.Now) || rec.expiry.IsZero() && len(own.fresh) > 0
		if inUse && c.owes(rec.statement) {
			c.blame(issuer, rec.serial, "is revoked, but the release lacks its issuer", false)
			c.advise("have the issuer published again, or take it out of the CA's policy")
		}
	}
	return nil
}
