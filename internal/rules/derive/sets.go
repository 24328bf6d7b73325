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
func (j *Judged) Sets(channel string) (t revset.Table, _ error) {
	for _, issuer := range j.Known() {
		row, err := j.SetsRow(issuer, channel)
		if err != nil {
			return nil, err
		}
		if row != nil {
			t = append(t, *row)
		}
	}
	return t, nil
}

// Known returns the issuers that are there or parked, in order.
func (j *Judged) Known() []formats.Issuer {
	issuers := slices.Collect(maps.Keys(j.parkedLinks))
	for _, is := range j.Issuers {
		issuers = append(issuers, is.Issuer)
	}
	slices.SortFunc(issuers, formats.Issuer.Compare)
	return issuers
}

// SetsRow returns an issuer's row of a channel's table of sets, or nil if it has none.
func (j *Judged) SetsRow(issuer formats.Issuer, channel string) (*revset.Row, error) {
	carries, err := rules.Channel(channel)
	if err != nil {
		return nil, err
	}
	if is := j.Find(issuer); is != nil {
		return is.setsRow(carries)
	}
	if links := j.parkedLinks[issuer]; len(links) > 0 {
		return &revset.Row{Issuer: issuer, Links: inChannel(links, carries)}, nil
	}
	return nil, nil
}

func inChannel(links []revset.Link, carries func(uint8) bool) []revset.Link {
	links = slices.Clone(links)
	for i, l := range links {
		if !carries(l.Reason) {
			links[i] = unrated(l)
		}
	}
	return links
}

func (is *Issuer) setsRow(carries func(uint8) bool) (*revset.Row, error) {
	row := &revset.Row{
		Issuer: is.Issuer, ByCRL: is.ByCRL(), Root: is.root, Limits: is.limits(),
		Own: is.Own, Borrowed: is.Borrowed, Links: inChannel(is.Links, carries),
	}
	sets := is.fingerprints(carries)
	for _, key := range slices.Sorted(maps.Keys(sets)) {
		s := sets[key]
		if len(s.fps) > revset.MaxSet {
			return nil, fmt.Errorf("%s has %d revocations, and a set holds at most %d: it needs coverage by list", is.Name.Short(), len(s.fps), revset.MaxSet)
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
