package pki

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Repeats reports whether the inputs that v's release holds make r, which is final,
// needless to carry. A delegate's word does not replace the issuer's own, since it
// goes if the delegate is revoked.
func (v *Verdict) Repeats(r Revocation) bool {
	return v.holds(r, func(o Revocation) bool { return len(o.Signers) == 0 || len(r.Signers) > 0 })
}

// holds reports whether an input of v's release makes the final revocation r too, on
// a ground that will do. An older input with another reason does not.
func (v *Verdict) holds(r Revocation, willDo func(Revocation) bool) bool {
	same := func(o Revocation) bool {
		overtaken := o.Reason != r.Reason && o.SignedAt.Before(r.SignedAt)
		return o.Name == r.Name && o.Final() && !o.Carried() && !overtaken && willDo(o)
	}
	return slices.ContainsFunc(OfSerial(v.Revoked, r.Serial), same) ||
		slices.ContainsFunc(OfSerial(v.Tied, r.Serial), func(o Revocation) bool { return same(o) && o.Tie.Key() == r.Tie.Key() })
}

// A Standing is what has become of the signer of a carried revocation.
type Standing uint8

// The standings, from the best.
const (
	Sound    Standing = iota
	Doubtful          // it is on hold, or another signer has revoked it
	Void              // the key that certified it has revoked it, back to when it signed
)

// StandingOf returns the standing of a ground's signers. find returns the verdict
// of an issuer, or nil.
func StandingOf(g *Ground, find func(formats.Issuer) *Verdict) (worst Standing) {
	for _, s := range g.Signers {
		v := find(s.Parent)
		if v == nil {
			continue
		}
		for _, r := range v.Listings(s.Name, s.Serial) {
			switch {
			case r.Input == g.Input, r.spares(g.SignedAt):
			case r.Final() && len(r.Signers) == 0 && r.Tie.Plain():
				return Void
			default:
				worst = Doubtful
			}
		}
	}
	return worst
}

// addCarried adds to each verdict the revocations that its file carries.
func addCarried(files []*file, verdicts []Verdict) {
	held := map[formats.Issuer]*Verdict{}
	for _, v := range verdicts {
		held[v.Issuer] = &v
	}
	for i, f := range files {
		var more Verdict
		for _, g := range f.carried {
			ground := g.Ground
			if g.Tie.Peer && f.ownCRLsOnly || StandingOf(ground, func(issuer formats.Issuer) *Verdict { return held[issuer] }) != Sound {
				ground = new(*ground)
				ground.Tie.Disputed = true
			}
			for _, ground := range append(f.doubts(g.Ground), ground) {
				for _, e := range g.Entries {
					if r := NewRevocation(ground, e); !verdicts[i].holds(r, func(Revocation) bool { return true }) {
						more.add(r)
					}
				}
			}
		}
		verdicts[i].merge(more)
	}
}

// doubts returns a disputed copy of another key's carried ground for each list of the
// issuer's own that goes before it, and is too old to have repeated it.
func (f *file) doubts(g *Ground) (copies []*Ground) {
	if !g.Tie.Peer || g.Tie.Scope == nil {
		return nil
	}
	for _, se := range newLedger(f.rules, f.sources).series {
		if se.head != nil && !se.head.byPeer() && overlaps(se.scope, *g.Tie.Scope) && se.head.thisUpdate.Before(g.SignedAt) {
			doubt := *g
			doubt.Tie = revset.Tie{Scope: &se.scope, Disputed: true}
			copies = append(copies, &doubt)
		}
	}
	return copies
}

// merge adds final revocations to v. It changes none of v's slices in place.
func (v *Verdict) merge(more Verdict) {
	if len(more.Tied) > 0 {
		v.Tied = slices.Concat(v.Tied, more.Tied)
		slices.SortStableFunc(v.Tied, compareRevocations)
	}
	if len(more.Revoked) == 0 {
		return
	}
	// Of two grounds for one revocation, the later has the CA's last word on the reason.
	slices.SortStableFunc(more.Revoked, func(a, b Revocation) int { return cmp.Or(compareRevocations(a, b), b.SignedAt.Compare(a.SignedAt)) })
	added := slices.CompactFunc(more.Revoked, func(a, b Revocation) bool { return compareRevocations(a, b) == 0 })
	rest := v.Revoked
	v.Revoked = make([]Revocation, 0, len(rest)+len(added))
	for _, r := range added {
		n, replaces := slices.BinarySearchFunc(rest, r, compareRevocations)
		v.Revoked = append(append(v.Revoked, rest[:n]...), r)
		if rest = rest[n:]; replaces {
			rest = rest[1:]
		}
	}
	v.Revoked = append(v.Revoked, rest...)
	v.Vouched = slices.DeleteFunc(slices.Clone(v.Vouched), func(c Vouch) bool {
		return slices.ContainsFunc(OfSerial(added, c.Serial), func(r Revocation) bool { return r.Name == c.Name })
	})
}

// Groups returns revocations as they are carried, with each group in order.
func Groups(revocations []Revocation) (groups []revset.Group) {
	place := map[*Ground]int{}
	for _, r := range slices.SortedStableFunc(slices.Values(revocations), compareRevocations) {
		i, ok := place[r.Ground]
		if !ok {
			i = len(groups)
			place[r.Ground] = i
			groups = append(groups, revset.Group{Ground: r.Ground})
		}
		groups[i].Entries = append(groups[i].Entries, revset.Entry{Serial: r.Serial, Date: r.Date()})
	}
	return groups
}
