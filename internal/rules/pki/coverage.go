package pki

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// A coverage is the scopes that have a fresh and complete CRL, and why the
// others do not.
type coverage struct {
	scopes   []formats.Scope
	borrowed []formats.Scope // see Verdict.Borrowed
	gaps     []formats.Gap
	asOf     time.Time
	whole    map[formats.Digest]formats.Reasons // by name, the reasons covered for every certificate
}

// complete reports whether CRLs cover every certificate issued under the name.
func (c coverage) complete(name formats.Digest) bool { return c.whole[name] == formats.AllReasons }

func (l *ledger) coverage() coverage {
	var unusable []*source
	for _, se := range l.series {
		if se.unusable != nil {
			unusable = append(unusable, se.unusable)
		}
	}
	c := coverage{whole: map[formats.Digest]formats.Reasons{}}
	sound := map[*series]bool{}
	for _, se := range l.series {
		if sound[se] = se.sound(unusable); !sound[se] {
			continue
		}
		scope := se.headScope()
		if se.head.tie.Peer {
			c.borrowed = appendScope(c.borrowed, scope)
		} else {
			c.scopes = appendScope(c.scopes, scope)
		}
		if includes(scope, everything(scope.Name)) {
			c.whole[scope.Name] |= scope.Reasons
		}
		c.asOf = earlier(c.asOf, se.head.thisUpdate)
	}
	for _, se := range l.series {
		makesUp := func(other *series) bool {
			return sound[other] && se.scope.Reasons&^other.scope.Reasons == 0 && other.head.heardBy(se.crls[0])
		}
		if g, ok := se.gap(); ok && !l.anyIncluding(se.scope, makesUp) {
			c.gaps = append(c.gaps, g)
		}
	}
	return c
}

// headScope returns the scope of a series that has a head, as a client sees it.
func (se *series) headScope() formats.Scope {
	scope := se.scope
	scope.Anchored = se.base.anchor != nil || se.head.anchor != nil
	return scope
}

// appendScope adds to scopes, which are in order, one that is not before the last.
func appendScope(scopes []formats.Scope, s formats.Scope) []formats.Scope {
	if last := len(scopes) - 1; last >= 0 && compareScopes(scopes[last], s) == 0 {
		scopes[last].Anchored = scopes[last].Anchored && s.Anchored
		return scopes
	}
	return append(scopes, s)
}

// sound reports whether the series is complete and fresh, and no unusable CRL
// may hold later news of its certificates.
func (se *series) sound(unusable []*source) bool {
	if se.head == nil || !se.head.fresh || se.orphan != nil || se.unusable != nil {
		return false
	}
	return !slices.ContainsFunc(unusable, func(u *source) bool {
		return u.heardBy(se.head) && overlaps(u.scope, se.scope) && !u.thisUpdate.Before(se.head.thisUpdate)
	})
}

// gap returns the fault of the series, if it has one of its own.
func (se *series) gap() (formats.Gap, bool) {
	switch {
	case se.unusable != nil:
		return gap(GapUnusableCRL, "the "+se.unusable.describe()+" has "+se.unusable.crl.defect), true
	case se.orphan != nil:
		return gap(GapDeltaWithoutBase, "the "+se.orphan.describe()+" fits no complete CRL"), true
	case se.head == nil || se.head.fresh:
		return formats.Gap{}, false
	case se.head.lapsed:
		return gap(GapStaleCRL, "the "+se.head.describe()+" has a signer whose authority has ended"), true
	}
	return gap(GapStaleCRL, "the "+se.head.describe()+" went stale at "+stamp(se.head.expiry)), true
}
