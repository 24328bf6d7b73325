package pki

import (
	"cmp"
	"math/big"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A source is an admitted CRL, as it speaks of one of the issuer's names, or
// one status of an admitted response.
type source struct {
	authority
	input      formats.Digest
	scope      formats.Scope // for a response, all of the name: where its certificate lies is not known
	thisUpdate time.Time
	expiry     time.Time
	fresh      bool
	tie        revset.Tie // of all its revocations
	part       part

	crl      *CRL // or else the two below
	response *Response
	status   *status

	// The ledger fills in the rest.
	rank      int       // the place in ledger.sources
	successor *source   // the newest CRL that replaces this one
	delta     *source   // the delta that applies
	asOf      time.Time // until when the holds are known to have stood
	outlived  bool      // a complete list, newer than asOf, would have repeated the holds
	retired   bool      // stale, and another key of the CA has taken over the scope
	contested bool      // current only because its number is at odds with a later CRL's
	grounds   []*Ground // of its revocations so far, one for each reason
}

// FreshUntil returns the last time at which a CRL or OCSP status is fresh.
func FreshUntil(thisUpdate, nextUpdate time.Time) time.Time {
	if nextUpdate.IsZero() {
		return thisUpdate.Add(DefaultLife)
	}
	return nextUpdate
}

// FreshAt reports whether the CRL has not gone stale by the given time.
func (c *CRL) FreshAt(at time.Time) bool { return !at.After(FreshUntil(c.ThisUpdate, c.NextUpdate)) }

func (f *file) newSource(in input, a authority, scope formats.Scope, thisUpdate, nextUpdate time.Time) *source {
	expiry := FreshUntil(thisUpdate, nextUpdate)
	s := &source{
		authority: a, input: in.Digest(), scope: scope,
		thisUpdate: thisUpdate, expiry: expiry, fresh: !a.lapsed && !f.at.After(expiry),
	}
	if !f.rules.Classic {
		s.setTie()
	}
	return s
}

func (s *source) describe() string {
	if s.crl != nil {
		return s.crl.describe()
	}
	return s.response.describe()
}

func (s *source) number() *big.Int {
	if s.crl == nil {
		return nil
	}
	return s.crl.number
}

// current reports whether s is a CRL that nothing replaces.
func (s *source) current() bool { return s.crl != nil && !s.replaced() }

func (s *source) replaced() bool { return s.successor != nil }

// compareAge orders CRLs by date, then number. The date leads because some CRLs
// have no number, and a CA that is restored or rekeyed may start counting anew.
func compareAge(a, b *source) int {
	return cmp.Or(a.thisUpdate.Compare(b.thisUpdate), compareNumbers(a.crl.number, b.crl.number))
}

// compareNumbers puts an absent number first.
func compareNumbers(a, b *big.Int) int {
	if a == nil || b == nil {
		return compareBools(a != nil, b != nil)
	}
	return a.Cmp(b)
}

// contests reports whether s, though dated no later than other, might be the
// newer of the two. The doubt ends when it goes stale.
func (s *source) contests(other *source) bool {
	return s.fresh && other.crl.number != nil && compareNumbers(s.crl.number, other.crl.number) > 0
}

// supersedes reports whether s is certain to be newer than other.
func (s *source) supersedes(other *source) bool {
	return compareAge(s, other) > 0 && !other.contests(s)
}

// updates reports whether the delta s fits base: RFC 5280, section 5.2.4.
func (s *source) updates(base *source) bool {
	return compareNumbers(s.crl.base, base.crl.number) <= 0 && compareNumbers(base.crl.number, s.crl.number) <= 0
}

// A series is the CRLs of one scope, from one list.
type series struct {
	scope formats.Scope
	peer  formats.Issuer
	crls  []*source // the newest first

	base     *source // the newest complete CRL
	head     *source // the delta that applies to base, else base
	orphan   *source // a delta newer than head, whose base is missing
	unusable *source // a CRL with a defect, which nothing replaces
}

// splitSeries groups CRLs into series, in order of scope.
func splitSeries(set rules.Set, crls []*source) []*series {
	slices.SortFunc(crls, func(a, b *source) int {
		return cmp.Or(compareScopes(a.scope, b.scope), a.peer.Compare(b.peer),
			compareAge(b, a), b.expiry.Compare(a.expiry), a.input.Compare(b.input))
	})
	var all []*series
	for i, s := range crls {
		if i == 0 || compareScopes(s.scope, crls[i-1].scope) != 0 || s.peer != crls[i-1].peer {
			all = append(all, &series{scope: s.scope, peer: s.peer})
		}
		last := all[len(all)-1]
		last.crls = append(last.crls, s)
	}
	for i, se := range all {
		se.arrange(set)
		for j := i - 1; j >= 0 && compareScopes(all[j].scope, se.scope) == 0; j-- {
			se.retire(all[j])
			all[j].retire(se)
		}
	}
	return all
}

// arrange finds the current CRLs, and the successors of the others.
func (se *series) arrange(set rules.Set) {
	var bases, deltas, unusable []*source
	for _, s := range se.crls {
		switch {
		case s.crl.defect != "":
			unusable = append(unusable, s)
		case s.crl.IsDelta():
			deltas = append(deltas, s)
		default:
			s.successor = find(bases, func(b *source) bool { return b.supersedes(s) })
			bases = append(bases, s)
		}
	}
	if len(bases) > 0 {
		se.base, se.head = bases[0], bases[0]
	}
	var rivals []*source
	if !set.Classic {
		rivals = se.chooseBase(bases, deltas)
	}
	se.arrangeDeltas(bases, deltas, rivals)
	for _, s := range slices.Concat(bases, deltas) {
		if s.replaced() || se.head == nil || s.thisUpdate.After(se.head.thisUpdate) {
			continue
		}
		s.asOf = se.head.thisUpdate
		if se.head != se.base && !s.crl.IsDelta() && se.head.updates(s) {
			s.delta = se.head
		}
		s.contested = s.delta == nil && s.thisUpdate.Before(se.head.thisUpdate)
	}
	for _, u := range unusable {
		// Any later CRL can show that u is not the last, but only a whole list replaces it.
		if find(se.crls, func(s *source) bool { return s.supersedes(u) }) != nil {
			u.successor = find(se.crls, func(s *source) bool { return compareAge(s, u) > 0 && (!s.crl.IsDelta() || s == se.head) })
		}
		if !u.replaced() && se.unusable == nil {
			se.unusable = u
		}
	}
}

// chooseBase is for clusters that share a CA and number their CRLs apart. Where the
// newest CRL is a delta, the base is the current complete CRL that it fits. The
// other current ones are returned.
func (se *series) chooseBase(bases, deltas []*source) (rivals []*source) {
	rivals = slices.DeleteFunc(slices.Clone(bases), (*source).replaced)
	if len(rivals) > 1 && len(deltas) > 0 && compareAge(deltas[0], se.base) > 0 {
		if b := find(rivals, deltas[0].updates); b != nil {
			se.base, se.head = b, b
		}
	}
	return slices.DeleteFunc(rivals, func(b *source) bool { return b == se.base })
}

func (se *series) arrangeDeltas(bases, deltas, rivals []*source) {
	fits := func(d *source) bool { return se.base != nil && d.updates(se.base) }
	for i, d := range deltas {
		// A complete CRL and a delta of the same age say the same.
		d.successor = find(bases, func(b *source) bool { return b.supersedes(d) || compareAge(b, d) == 0 })
		if !d.replaced() {
			// A delta repeats every change since its base, but none of a rival's.
			foreign := !fits(d) && find(rivals, d.updates) != nil
			d.successor = find(deltas[:i], func(e *source) bool {
				return e.supersedes(d) && (e == se.head && !foreign || e.crl.base.Cmp(d.crl.base) <= 0 && (fits(e) || !fits(d)))
			})
		}
		switch {
		case d.replaced() || se.head != se.base:
		case se.base != nil && compareAge(d, se.base) < 0:
		case fits(d):
			se.head = d
		case se.orphan == nil:
			se.orphan = d
		}
	}
}

// find returns the first source that ok accepts, or nil.
func find(sources []*source, ok func(*source) bool) *source {
	if i := slices.IndexFunc(sources, ok); i >= 0 {
		return sources[i]
	}
	return nil
}

// retire completes a key rollover. When two keys of one CA both sign CRLs for a
// scope, each list's holds stand until it has gone stale and the other key has
// a newer complete CRL.
func (se *series) retire(peer *series) {
	for _, s := range se.crls {
		fresh := s.fresh || s.delta != nil && s.delta.fresh
		if !fresh && peer.base != nil && peer.base.thisUpdate.After(s.asOf) {
			s.retired = true
		}
	}
}
