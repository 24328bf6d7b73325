package cosign

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// An issuerCheck puts one issuer's certificates to the filters. This file finds
// out what they answer, and ca_rules.go says whether that is right.
type issuerCheck struct {
	*caCheck
	now, before *derive.Issuer // in the release, and in its base or nil
	lists       *formats.IssuerLists
	names       []formats.Digest
	scopes      []formats.Scope // that are fresh, whichever key signed

	// inRelease and inBase say which serials have not expired by each one's shards.
	// inBaseUnder is inBase for each name, without the shards of the others.
	inRelease, inBase map[formats.Serial]bool
	inBaseUnder       map[formats.Digest]map[formats.Serial]bool

	carried map[string]map[formats.Serial]bool // by channel: see mustCarry
	debts   *derive.Issuer                     // see owed

	// These go by the logged inputs and the CA's own together: see compareCRLs.
	currencies      map[formats.Digest]pki.Currency
	history         func() map[formats.Digest]bool // the inputs that the CA has replaced
	byAll, byLogged func(subject) []pki.Revocation

	contradicted []pki.Revocation // carried, though the records say valid
}

// A subject is one certificate, with what the records and the log say of it.
type subject struct {
	record
	key     view.Key
	logged  *pki.Revocation  // or nil
	others  []pki.Revocation // that are tied, or spell its serial otherwise
	unclear bool             // the record may be of the same serial under another name
}

// checkIssuer checks each unexpired certificate in the records, and each other
// serial that the release or its base revokes.
func (c *caCheck) checkIssuer(ctx context.Context, is *derive.Issuer, own *holdings) error {
	ic := &issuerCheck{
		caCheck: c, now: is, before: c.base.Find(is.Issuer),
		lists: c.tables.Lists.Find(is.Issuer), names: namesOf(is, own), scopes: slices.Concat(is.Scopes, is.Borrowed),
	}
	if err := ic.findCarried(ctx); err != nil {
		return err
	}
	ic.compareCRLs(own.signed)

	b := newBook(len(own.certificates)+len(is.Revoked), len(ic.names) == 1)
	b.addSigned(c.rules, c.Now, own)
	b.forget(ic.currencies)
	for _, certificate := range own.certificates {
		if !certificate.NotAfter.Before(c.Release.Time) {
			c.certificates++
		}
	}
	for r := range ic.revocations() {
		b.want(r.Serial)
		b.want(revset.Trim(r.Serial))
	}
	if err := ic.readLists(ctx, b, own.lists); err != nil {
		return err
	}
	for r := range ic.revocations() {
		if !b.has(r.Name, r.Serial) {
			b.add(record{serial: r.Serial, name: r.Name})
		}
	}
	records := b.records // and the book's index can go
	if err := ic.findInShards(ctx, records); err != nil {
		return err
	}
	ic.debts = ic.owed()
	if err := ic.checkRecords(ctx, records); err != nil {
		return err
	}
	return ic.traceContradicted(ctx)
}

// revocations yields the revocations of the release, and then those of its base.
func (c *issuerCheck) revocations() iter.Seq[pki.Revocation] {
	return func(yield func(pki.Revocation) bool) {
		for _, is := range []*derive.Issuer{c.now, c.before} {
			if is == nil {
				continue
			}
			for _, revocations := range [][]pki.Revocation{is.Revoked, is.Tied} {
				for _, r := range revocations {
					if !yield(r) {
						return
					}
				}
			}
		}
	}
}

// checkRecords needs findInShards to have seen the records.
func (c *issuerCheck) checkRecords(ctx context.Context, records []record) error {
	for _, rec := range records {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !rec.expiredBy(c.Release.Time) {
			for _, s := range c.subjects(rec) {
				c.checkSubject(s)
			}
		}
	}
	return nil
}

// findInShards sets inRelease and inBase for the records. It reads a shard that
// both releases have only once.
func (c *issuerCheck) findInShards(ctx context.Context, records []record) error {
	serials := make([]formats.Serial, 0, len(records))
	for _, rec := range records {
		if rec.certificate == nil || len(c.before.Revocations(rec.serial)) > 0 {
			serials = append(serials, rec.serial)
		}
	}
	manifests := []*formats.Manifest{c.now.Manifest, {}}
	var names []formats.Digest
	if c.before != nil {
		manifests[1] = c.before.Manifest
		names = loggedNames(c.before)
	}
	for _, name := range names {
		manifests = append(manifests, derive.ShardsUnder(manifests[1], name, formats.Digest{}))
	}
	found, err := (&derive.Shards{Blobs: c.Blobs}).UnexpiredInEach(ctx, manifests, c.Release.Time, serials)
	if err != nil {
		return err
	}
	c.inRelease, c.inBase = found[0], found[1]
	c.inBaseUnder = map[formats.Digest]map[formats.Serial]bool{}
	for i, name := range names {
		c.inBaseUnder[name] = found[2+i]
	}
	return nil
}

func (c *issuerCheck) findCarried(ctx context.Context) (err error) {
	c.carried = map[string]map[formats.Serial]bool{}
	for _, p := range c.paths {
		if p.delta && c.before != nil && c.before.Manifest.CT && c.carried[p.channel] == nil {
			if c.carried[p.channel], err = c.mustCarry(ctx, p.channel); err != nil {
				return err
			}
		}
	}
	return nil
}

// subjects returns the certificates that a record may be of. A list does not say
// under which of a key's names a serial was issued, but a revocation does.
func (c *issuerCheck) subjects(rec record) (subjects []subject) {
	names := []formats.Digest{rec.name}
	if rec.name == (formats.Digest{}) {
		names = c.names
	}
	for _, name := range names {
		s := subject{record: rec, logged: revocationOf(c.now, name, rec.serial), unclear: len(names) > 1}
		s.name = name
		if s.logged == nil {
			s.others = c.others(s)
		}
		if s.logged == nil && s.status == revoked && !s.final() && s.input != (formats.Digest{}) && len(c.byAll(s)) == 0 {
			s.statement = statement{} // the CA has lifted the hold, in an input that its records lack
		}
		s.key = view.Key{Issuer: c.now.Issuer, Serial: rec.serial, Fingerprint: formats.NewFingerprint(c.now.Issuer, name, []byte(rec.serial))}
		if rec.certificate != nil {
			s.key.SCTs = rec.certificate.SCTs
		}
		subjects = append(subjects, s)
	}
	isListed := func(s subject) bool { return s.logged != nil || c.likely(s) != nil }
	if slices.ContainsFunc(subjects, isListed) {
		for i, s := range subjects {
			if !isListed(s) {
				subjects[i].statement = statement{} // it is about the certificate under the other name
			}
		}
	}
	return subjects
}

// A reach is how surely a path speaks of a certificate.
type reach uint8

const (
	outside    reach = iota // its filters would answer at random
	inUniverse              // they are exact, and its SCTs decide whether a client asks them
	covered
)

// ask returns whether a path reaches s, and if so whether its filters say revoked.
// Where the records lack a notBefore or the SCTs, the shards stand in for them.
func (c *issuerCheck) ask(p path, s subject) (_ reach, isRevoked bool) {
	if c.now.ByCRL() { // and its sets have been found to be those of the logged inputs
		return covered, c.logRevokes(p, s)
	}
	inRelease := c.inRelease[s.serial] || len(c.now.Revocations(s.serial)) > 0
	inBase := c.inBase[s.serial] || len(c.before.Filtered().Revocations(s.serial)) > 0
	k := s.key
	k.NotBefore = s.dateFor(c.Release.Time, inRelease && (inBase || !p.delta) || s.logged != nil && p.carries(s.logged.Reason))
	switch {
	case p.Covers(k):
		isRevoked, _ = p.Revoked(k)
		return covered, isRevoked
	case s.certificate != nil || !c.now.Manifest.CT || !inRelease:
		return outside, false
	case inBase && !c.carried[p.channel][s.serial]:
		return inUniverse, p.Probe(k, 2)
	}
	return inUniverse, p.Probe(k, 1)
}

// dateFor returns a notBefore under which a declaration covers the certificate
// only if it truly does, or if the universe holds it anyway.
func (r record) dateFor(at time.Time, known bool) time.Time {
	switch {
	case !r.notBefore.IsZero() || known:
		return r.notBefore
	case r.status == revoked && !r.expiry.IsZero() && !r.revokedAt.IsZero():
		return r.revokedAt
	case r.status == valid && !r.written.IsZero() && r.written.Before(at):
		return r.written // a list has no certificate that is issued after it
	}
	return at
}

// inScope reports whether a fresh CRL in the log is sure to speak of s.
func (c *issuerCheck) inScope(s subject) bool {
	if s.certificate != nil {
		return c.now.Speaks(s.certificate)
	}
	if slices.ContainsFunc(s.scopes, func(own formats.Scope) bool { return pki.HasScope(c.scopes, own) }) {
		return true
	}
	lacking := func(name formats.Digest) bool {
		return !slices.ContainsFunc(c.scopes, func(scope formats.Scope) bool { return scope.Name == name && derive.Whole(scope) })
	}
	return !lacking(s.name) && (!s.unclear || !slices.ContainsFunc(c.names, lacking))
}
