package pki

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A ledger is an issuer's sources, with the CRLs arranged in series.
type ledger struct {
	rules   rules.Set
	sources []*source // by name, then the newest first
	series  []*series

	wide    []*series                    // those without distribution points
	byPoint map[formats.Digest][]*series // the others
}

// newLedger works on copies, since what replaces what depends on the company.
func newLedger(set rules.Set, admitted []*source) *ledger {
	l := &ledger{rules: set, byPoint: map[formats.Digest][]*series{}}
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
	l.series = splitSeries(set, crls)
	for _, se := range l.series {
		if len(se.scope.Points) == 0 {
			l.wide = append(l.wide, se)
		}
		for _, p := range se.scope.Points {
			l.byPoint[p] = append(l.byPoint[p], se)
		}
	}
	for _, s := range l.sources {
		s.outlived = !s.replaced() && l.anyIncluding(s.scope, func(se *series) bool {
			return se.head != nil && se.peer == s.peer && se.scope.Reasons&holdFlag != 0 && se.head.thisUpdate.After(s.asOf)
		})
	}
	return l
}

// holdFlag is certificateHold among a scope's reasons.
const holdFlag formats.Reasons = 1 << ReasonHold

// anyIncluding reports whether ok is true of a series that is certain to speak
// of every certificate in the scope.
func (l *ledger) anyIncluding(scope formats.Scope, ok func(*series) bool) bool {
	fits := func(se *series) bool { return includes(se.scope, scope) && ok(se) }
	return slices.ContainsFunc(l.wide, fits) || len(scope.Points) > 0 && slices.ContainsFunc(l.byPoint[scope.Points[0]], fits)
}
