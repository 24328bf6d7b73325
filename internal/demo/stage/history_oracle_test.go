package stage_test

import (
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

// An oracle knows what reached the publisher. This file keeps that knowledge, and
// history_answers_test.go answers from it. Neither uses the product's code.
type oracle struct {
	rules        uint64
	time         time.Time // of the release
	previous     time.Time // of the one before
	issuers      map[*issuer]*issuerFacts
	certificates map[*simpki.Certificate]*facts
	freshUntil   map[*simpki.CA]time.Time // of each name's last CRL
	seen         tally

	lostUnderRules1 map[formats.Serial]bool // with their issuer or their signer

	whole bool // that release had every issuer, and none was removed since
}

type issuerFacts struct {
	settings           // as of the last release that had it
	present  bool      // in the release
	byCRL    bool      // its coverage
	wasByCRL bool      // in a sealed release
	ctSince  time.Time // the last release that did not take its CT entries

	sealedAbsent   bool // from the last sealed release
	sealedLifetime time.Duration
	limits         []limit
	linked         bool // a sealed release of rules 2 has had it together with its parent
}

// A limit is a lifetime that binds the certificates dated up to some time.
type limit struct {
	lifetime time.Duration
	until    time.Time
}

// facts are what is known of one certificate.
type facts struct {
	issuedAt  time.Time
	sightings []sighting

	supplied     bool // and the publisher has not let go of it since
	suppliedBy   feed
	readFromCT   bool
	covered      bool // in the last sealed release
	revokedEarly bool // in a release that did not cover it

	held, wasHeld bool
	vouchedUntil  time.Time
	revocations   []revocation // one for each signer, the last heard at the end
	onCRL         bool         // on the last one that reached the publisher
	everOnCRL     bool
	ownWord       bool      // a sealed release has rested on the word of the CA's own key, which no delegate can take with it
	mayBeLost     bool      // the rules have let the publisher forget the revocations
	voidedAfter   time.Time // the last release before a signer of one was voided, until the next seal
	mayBeDisputed bool      // a delegate's CRL may be the only sealed word that the signer is void
	returned      bool      // they have been through a removal of the issuer
	sealedReason  int       // in the last sealed release that had its issuer
}

// A revocation is a final one, as the publisher heard it.
type revocation struct {
	signer *simpki.CA
	reason int
	at     time.Time
	sealed bool
}

// grace is how long a revocation outlasts its input, if its certificate is not known.
const grace = 7 * simpki.Day

func newOracle(seen tally) *oracle {
	return &oracle{
		rules: 1, seen: seen, lostUnderRules1: map[formats.Serial]bool{},
		issuers: map[*issuer]*issuerFacts{}, certificates: map[*simpki.Certificate]*facts{}, freshUntil: map[*simpki.CA]time.Time{},
	}
}

func (o *oracle) of(c *simpki.Certificate) *facts {
	if o.certificates[c] == nil {
		o.certificates[c] = new(facts)
	}
	return o.certificates[c]
}

// each calls do for every certificate that the issuer has signed.
func (o *oracle) each(is *issuer, do func(*simpki.Certificate, *facts)) {
	for _, n := range is.names {
		for _, c := range n.Issued {
			do(c, o.of(c))
		}
	}
}

func (o *oracle) supplied(c *simpki.Certificate) bool   { return o.of(c).supplied }
func (o *oracle) heardFinal(c *simpki.Certificate) bool { return len(o.of(c).revocations) > 0 }
func (o *oracle) wholeSinceSeal() bool                  { return o.whole }

func (o *oracle) surelyRevoked(c *simpki.Certificate) bool {
	return o.heardFinal(c) && !o.of(c).mayBeLost
}

// reason returns why the certificate is revoked or on hold, or zero.
func (f *facts) reason() int {
	switch {
	case len(f.revocations) > 0:
		return f.revocations[0].reason
	case f.held:
		return simpki.Hold
	}
	return 0
}

func (o *oracle) issued(c *simpki.Certificate, at time.Time, sightings []sighting) {
	o.certificates[c] = &facts{issuedAt: at, sightings: sightings}
}

func (o *oracle) supply(c *simpki.Certificate, by feed) {
	o.of(c).supplied, o.of(c).suppliedBy = true, by
}

func (o *oracle) hearCRL(n *name, listed []*simpki.Certificate, at time.Time) {
	o.freshUntil[n.CA] = at.Add(inputLife)
	for _, c := range n.Issued {
		f := o.of(c)
		if f.held = f.held && !n.unlisted[c]; !c.NotAfter.Before(at) && slices.Contains(listed, c) {
			o.hear(c, n.crlSigner, at)
		}
		f.onCRL = c.Revoked() && !c.NotAfter.Before(at) && !n.unlisted[c]
		f.everOnCRL = f.everOnCRL || f.onCRL && !f.held
	}
}

func (o *oracle) hearResponse(c *simpki.Certificate, signer *simpki.CA, at time.Time) {
	if o.hear(c, signer, at); !c.Revoked() {
		o.of(c).vouchedUntil = at.Add(inputLife)
	}
}

// hear takes a signer's word on the present state of c.
func (o *oracle) hear(c *simpki.Certificate, signer *simpki.CA, at time.Time) {
	f := o.of(c)
	o.seen.note("hold lifted", f.held && !c.Revoked())
	o.seen.note("held again", f.wasHeld && !f.held && c.Reason == simpki.Hold)
	f.held = c.Reason == simpki.Hold
	if f.wasHeld = f.wasHeld || f.held; f.held || !c.Revoked() {
		return
	}
	r := revocation{signer: signer, reason: c.Reason, at: at}
	if f.mayBeLost {
		f.revocations, f.mayBeLost, f.ownWord = nil, false, false
	}
	if signer != c.CA && o.rules == 1 {
		f.ownWord = false
	}
	if i := slices.IndexFunc(f.revocations, func(old revocation) bool { return old.signer == signer }); i >= 0 {
		r.sealed = f.revocations[i].sealed
		f.revocations = slices.Delete(f.revocations, i, i+1)
	}
	f.revocations = append(f.revocations, r)
}

// signerRevoked voids all that a compromised signer said. A CRL follows at once.
func (o *oracle) signerRevoked(signer *simpki.CA) {
	if signer.Self.Reason != simpki.KeyCompromise {
		o.seen["signer retired"]++
		return
	}
	for c, f := range o.certificates {
		before := len(f.revocations)
		f.revocations = slices.DeleteFunc(f.revocations, func(r revocation) bool { return r.signer == signer })
		if len(f.revocations) == before {
			continue
		}
		o.noteLoss(c, true)
		if f.voidedAfter.IsZero() {
			f.voidedAfter = o.time
		}
		// The signer's word may have taken the place of the others.
		f.mayBeLost = len(f.revocations) > 0 && (f.mayBeLost || !f.ownWord)
		o.seen.note("revocation outlasted a voided signer", o.surelyRevoked(c) && !f.onCRL && c.NotAfter.After(o.time))
		o.seen.note("revocation voided", len(f.revocations) == 0 && !f.onCRL && c.NotAfter.After(o.time))
	}
}

func (o *oracle) noteLoss(c *simpki.Certificate, lost bool) {
	if lost && o.rules == 1 {
		o.lostUnderRules1[c.Serial] = true
	}
}

// remove takes an issuer out with all its inputs. After rules 1, the final
// revocations of the last sealed release stay.
func (o *oracle) remove(is *issuer) {
	o.issuers[is].present, o.whole = false, false
	o.each(is, func(c *simpki.Certificate, f *facts) {
		o.noteLoss(c, len(f.revocations) > 0)
		f.supplied, f.readFromCT, f.held, f.onCRL, f.vouchedUntil = false, false, false, false, time.Time{}
		f.revocations = slices.DeleteFunc(f.revocations, func(r revocation) bool { return !r.sealed })
		f.returned = len(f.revocations) > 0
		f.mayBeLost = f.mayBeLost || f.returned && o.rules == 1
	})
}

// configure notes the settings of an issuer of the next release.
func (o *oracle) configure(is *issuer) {
	if o.issuers[is] == nil {
		o.issuers[is] = new(issuerFacts)
	}
	i, byCRL := o.issuers[is], is.feed == byCRL && o.rules > 1
	o.seen.note("from filters to CRL", i.present && i.feed != is.feed && byCRL)
	o.seen.note("from CRL to filters", i.present && i.byCRL && !byCRL)
	i.settings, i.present, i.byCRL = is.settings, true, byCRL
	if byCRL {
		o.each(is, func(_ *simpki.Certificate, f *facts) { f.supplied, f.readFromCT = false, false })
	}
}

// release notes what a release at the given time has read, and may forget.
func (o *oracle) release(at time.Time) {
	o.previous, o.time = o.time, at
	for is, i := range o.issuers {
		if !i.present || i.feed != byCT {
			i.ctSince = at
		}
		if is.parent != nil && i.present && o.issuers[is.parent].present {
			o.supply(is.names[0].Self, byList)
		}
		o.each(is, func(c *simpki.Certificate, f *facts) {
			f.readFromCT = f.readFromCT || f.inCT(i.ctSince)
			for k, r := range f.revocations {
				if o.mayForget(i, f, r) {
					f.ownWord = f.ownWord && r.signer != c.CA
					f.mayBeLost = f.mayBeLost || k == len(f.revocations)-1 && !f.onCRL
				}
			}
		})
	}
}

// inCT reports whether a log that counts has been read past an SCT newer than since.
func (f *facts) inCT(since time.Time) bool {
	return slices.ContainsFunc(f.sightings, func(s sighting) bool {
		return !s.log.withdrawn && s.at.After(since) && !s.at.After(s.log.covered)
	})
}

// mayForget reports whether the rules let go of a revocation that is on no CRL.
func (o *oracle) mayForget(i *issuerFacts, f *facts, r revocation) bool {
	age := o.time.Sub(r.at)
	if i.lifetime != 0 && age > i.lifetime {
		return true
	}
	forgetful := o.rules == 1 || i.feed == byCT && !i.wasByCRL
	return forgetful && age > grace && !f.supplied && !f.readFromCT
}

// seal notes that the release was sealed, so that the next must carry from it.
func (o *oracle) seal() {
	o.whole = !slices.ContainsFunc(slices.Collect(maps.Values(o.issuers)), func(i *issuerFacts) bool { return !i.present })
	for is, i := range o.issuers {
		lifetime := i.lifetime
		if !i.present {
			lifetime = 0
		}
		if i.sealedLifetime != 0 && (lifetime == 0 || lifetime > i.sealedLifetime) {
			i.limits = append(i.limits, limit{i.sealedLifetime, o.time})
		}
		i.sealedLifetime = lifetime
		i.sealedAbsent = !i.present
		i.wasByCRL = i.wasByCRL || i.present && i.byCRL
		i.linked = i.linked || o.rules > 1 && is.parent != nil && i.present && o.issuers[is.parent].present
		o.each(is, func(c *simpki.Certificate, f *facts) {
			for k := range f.revocations {
				f.revocations[k].sealed = true
			}
			f.mayBeDisputed = f.mayBeDisputed || !f.voidedAfter.IsZero() && f.voidedAfter.Before(o.previous)
			f.voidedAfter = time.Time{}
			if len(f.revocations) == 1 && f.revocations[0].signer == c.CA && !o.mayForget(i, f, f.revocations[0]) {
				f.ownWord = true
			}
			if i.present {
				f.sealedReason = f.reason()
				o.noteSituations(i, c, f)
			}
		})
	}
}

// noteSituations counts what a sealed release puts to the test about a certificate.
func (o *oracle) noteSituations(i *issuerFacts, c *simpki.Certificate, f *facts) {
	if c.NotAfter.Before(o.time) || f.issuedAt.IsZero() {
		return
	}
	covered, revoked := !slices.Contains(o.coverage(i, c, f.reason()), false), o.surelyRevoked(c)
	for situation, met := range map[string]bool{
		"covered by CRL":                 i.byCRL,
		"covered by list":                covered && f.supplied && f.suppliedBy == byList,
		"covered by index.txt":           covered && f.supplied && f.suppliedBy == byIndex,
		"covered by CT":                  covered && !f.supplied && i.feed == byCT,
		"lost its coverage":              !covered && f.covered,
		"revoked before covered":         covered && revoked && f.revokedEarly,
		"left the CRL early":             covered && revoked && !f.onCRL && f.everOnCRL,
		"revoked by OCSP alone":          covered && revoked && !f.everOnCRL,
		"revocation outlasted a removal": covered && revoked && !f.onCRL && f.returned,
		"vouched for by OCSP":            covered && f.reason() == 0 && o.freshUntil[c.CA].Before(o.time) && !f.vouchedUntil.Before(o.time),
	} {
		o.seen.note(situation, met)
	}
	f.covered = covered
	f.revokedEarly = f.revokedEarly || revoked && !covered
}
