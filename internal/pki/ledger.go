package pki

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// A ledger is an issuer's sources, with the CRLs arranged in series.
type ledger struct {
	sources []*source // by name, then the newest first
	series  []*series

	// lifters remembers, for each scope with a hold, the newest complete list
	// that would have shown that hold.
	lifters map[*source]*source
	full    map[formats.Digest]*source // the same for the holds in responses, by name
}

// newLedger works on copies, since what replaces what depends on the company.
func newLedger(admitted []*source) *ledger {
	l := &ledger{lifters: map[*source]*source{}, full: map[formats.Digest]*source{}}
	var crls []*source
	for _, original := range admitted {
		s := *original
		s.asOf = s.thisUpdate
		l.sources = append(l.sources, &s)
		if s.crl != nil {
			crls = append(crls, &s)
		}
	}
	slices.SortStableFunc(l.sources, func(a, b *source) int {
		if c := cmp.Or(a.scope.Name.Compare(b.scope.Name), b.thisUpdate.Compare(a.thisUpdate)); c != 0 {
			return c
		}
		return cmp.Or(compareNumbers(b.number(), a.number()), b.expiry.Compare(a.expiry), a.input.Compare(b.input))
	})
	for i, s := range l.sources {
		s.rank = i
	}
	l.series = splitSeries(crls)
	return l
}

// outlived reports whether a complete list, newer than the hold in s, is
// certain to speak of its certificate. The caller knows that no such list
// repeats the hold.
func (l *ledger) outlived(s *source) bool {
	var lifter *source
	var ok bool
	if s.crl == nil {
		if lifter, ok = l.full[s.scope.Name]; !ok {
			lifter = l.findLifter(s.scope, formats.Issuer{})
			l.full[s.scope.Name] = lifter
		}
	} else if lifter, ok = l.lifters[s]; !ok {
		lifter = l.findLifter(s.scope, s.peer)
		l.lifters[s] = lifter
	}
	return lifter != nil && lifter.thisUpdate.After(s.asOf)
}

func (l *ledger) findLifter(scope formats.Scope, peer formats.Issuer) (newest *source) {
	const holds formats.Reasons = 1 << ReasonHold
	for _, se := range l.series {
		if se.head != nil && se.peer == peer && se.scope.Reasons&holds != 0 && includes(se.scope, scope) &&
			(newest == nil || se.head.thisUpdate.After(newest.thisUpdate)) {
			newest = se.head
		}
	}
	return newest
}
