package derive

import (
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Sets returns a channel's table of sets. It depends on no shard.
func (j *Judged) Sets(channel string) (revset.Table, error) {
	t := make(revset.Table, len(j.Issuers))
	for i, is := range j.Issuers {
		var err error
		if t[i], err = is.SetsRow(channel); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// SetsRow returns the issuer's row of a channel's table of sets.
func (is *Issuer) SetsRow(channel string) (revset.Row, error) {
	row := revset.Row{Issuer: is.Issuer, ByCRL: is.ByCRL(), Root: is.root, Limits: is.limits(), Own: is.Own, Borrowed: is.Borrowed}
	carries, err := rules.Channel(channel)
	if err != nil {
		return row, err
	}
	for _, l := range is.Links {
		if !carries(l.Reason) {
			l = unrated(l)
		}
		row.Links = append(row.Links, l)
	}
	sets := is.fingerprints(carries)
	for _, key := range slices.Sorted(maps.Keys(sets)) {
		s := sets[key]
		if len(s.fps) > revset.MaxSet {
			return row, fmt.Errorf("%s has %d revocations, and a set holds at most %d: it needs coverage by list", is.Name.Short(), len(s.fps), revset.MaxSet)
		}
		row.Sets = append(row.Sets, revset.NewSet(s.tie, s.fps))
	}
	return row, nil
}

type draftSet struct {
	tie revset.Tie
	fps []revset.Fingerprint
}

// fingerprints returns the issuer's sets, by the key of their tie.
func (is *Issuer) fingerprints(carries func(uint8) bool) map[string]*draftSet {
	sets := map[string]*draftSet{}
	setOf := func(tie revset.Tie) *draftSet {
		key := tie.Key()
		if sets[key] == nil {
			sets[key] = &draftSet{tie: tie}
		}
		return sets[key]
	}
	byGround := map[*pki.Ground]*draftSet{}
	for r := range is.inSets(carries) {
		if byGround[r.Ground] == nil {
			byGround[r.Ground] = setOf(is.tieOf(r))
		}
		s := byGround[r.Ground]
		s.fps = append(s.fps, revset.NewFingerprint(is.Issuer, r.Name, r.Serial))
	}
	for _, d := range is.Disputes {
		s := setOf(revset.Tie{Disputed: true})
		for _, serial := range d.Serials {
			s.fps = append(s.fps, revset.NewFingerprint(is.Issuer, d.Scope.Name, serial))
		}
	}
	return sets
}

// inSets yields the revocations that go in a channel's sets.
func (is *Issuer) inSets(carries func(uint8) bool) iter.Seq[pki.Revocation] {
	return func(yield func(pki.Revocation) bool) {
		for _, r := range is.Revoked {
			// A filter knows a serial by one spelling only.
			if carries(r.Reason) && (is.ByCRL() || revset.Irregular(r.Serial)) && !yield(r) {
				return
			}
		}
		for _, r := range is.Tied {
			if carries(r.Reason) && !yield(r) {
				return
			}
		}
	}
}

// Unfiltered counts the serials that a channel revokes, for all certificates or for
// some, and has in no filter.
func (is *Issuer) Unfiltered(carries func(uint8) bool) (n int) {
	for _, r := range is.Revoked {
		if is.ByCRL() && carries(r.Reason) {
			n++
		}
	}
	var last formats.Serial
	for _, r := range is.Tied {
		if carries(r.Reason) && !r.Tie.Disputed && r.Serial != last && len(is.Revocations(r.Serial)) == 0 {
			n, last = n+1, r.Serial
		}
	}
	return n
}

// tieOf returns the tie of r. A hold that every disclosed partition has outlived
// is disputed: it has ended if the publisher is right that there are no others.
func (is *Issuer) tieOf(r pki.Revocation) revset.Tie {
	tie := r.Tie
	lacking := func(point formats.Digest) bool {
		return !slices.ContainsFunc(tie.Unless, func(s formats.Scope) bool { return slices.Contains(s.Points, point) })
	}
	if points := is.Manifest.Partitions; len(points) > 0 && !slices.ContainsFunc(points, lacking) {
		tie.Disputed = true
	}
	return tie
}

// limits returns the lifetimes that the issuer's certificates must keep to.
func (is *Issuer) limits() []revset.Limit {
	if is.Manifest.Lifetime == 0 {
		return is.past.Limits
	}
	return append(slices.Clip(is.past.Limits), revset.Limit{Lifetime: is.Manifest.Lifetime})
}
