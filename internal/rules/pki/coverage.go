package pki

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// A coverage is the scopes that have a fresh and complete CRL, and why the
// others do not.
type coverage struct {
	scopes []formats.Scope
	gaps   []formats.Gap
	asOf   time.Time
	whole  map[formats.Digest]formats.Reasons // by name, the reasons covered for every certificate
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
		scope := se.scope
		scope.Anchored = se.base.anchor != nil || se.head.anchor != nil
		if last := len(c.scopes) - 1; last >= 0 && compareScopes(c.scopes[last], scope) == 0 {
			c.scopes[last].Anchored = c.scopes[last].Anchored && scope.Anchored
		} else {
			c.scopes = append(c.scopes, scope)
		}
		if includes(scope, everything(scope.Name)) {
			c.whole[scope.Name] |= scope.Reasons
		}
		c.asOf = earlier(c.asOf, se.head.thisUpdate)
	}
	for _, se := range l.series {
		makesUp := func(other *series) bool { return sound[other] && se.scope.Reasons&^other.scope.Reasons == 0 }
		if g, ok := se.gap(); ok && !l.anyIncluding(se.scope, makesUp) {
			c.gaps = append(c.gaps, g)
		}
	}
	return c
}

// sound reports whether the series is complete and fresh, and no unusable CRL
// may hold later news of its certificates.
func (se *series) sound(unusable []*source) bool {
	if se.head == nil || !se.head.fresh || se.orphan != nil || se.unusable != nil {
		return false
	}
	return !slices.ContainsFunc(unusable, func(u *source) bool {
		return overlaps(u.scope, se.scope) && !u.thisUpdate.Before(se.head.thisUpdate)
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
