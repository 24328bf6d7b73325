package view

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// Anyone can make a certificate for a CA's key, and any CA can cross-sign another
// and revoke that. So only a chain that is given, or one that leads to an anchor of
// the verifier's own, can make an answer revoked or clear a CA.

// A ChainAnswer is the answer for a certificate, with the CAs above it.
type ChainAnswer struct {
	Answer
	Issuer formats.Issuer // of the certificate; zero if it is not known

	// If a CA is revoked, Detail names it and ByCA is set.
	ByCA bool

	// Unchecked names each CA that could not be checked, or says that the chain was not.
	Unchecked string
}

// CheckChain answers for the first certificate of chain. The others may come in any
// order. anchors join those of the policy.
func (v *View) CheckChain(now time.Time, chain []*pki.Certificate, anchors ...formats.Issuer) ChainAnswer {
	g := &graph{View: v, now: now, chain: chain, anchors: slices.Concat(v.Policy.Anchors, anchors), steps: map[ca][]*step{}}
	leaf := chain[0]
	own := g.check(leaf, len(chain) == 1)
	a := ChainAnswer{Answer: own.Answer, Issuer: own.to.key}
	if a.Revoked && leaf.IsRoot() {
		// Such an entry is a slip as often as not, and a root cannot revoke itself.
		a.Answer = Unknown(Disputed, "it is a root, and its own CRL, which lists its serial, cannot speak of it")
	}
	if a.Revoked {
		return a
	}
	var found finding
	if a.Issuer != (formats.Issuer{}) {
		found = g.climb(own.to)
	}
	switch {
	case found.revoked != nil:
		a.Answer, a.ByCA = found.revoked.Answer, true
		a.Detail = fmt.Sprintf("%s has revoked %s, a CA in its chain", found.revoked.to.name.Short(), found.revoked.subject.Short())
		return a
	case found.suspect != nil:
		a.Answer = Unknown(CAInDoubt, found.suspect.whySuspect())
		a.Firm = true
	case v.Policy.Chain && !found.cleared:
		if a.Good() {
			a.Answer = Unknown(NoChain, "the policy demands a checked path to one of its anchors, and there is none")
		}
		a.Firm = true
	}
	a.Unchecked = strings.Join(found.unchecked, "; ")
	return a
}

// A finding is what the chain says.
type finding struct {
	revoked, suspect *step
	cleared          bool // every CA on some path to an anchor is good
	unchecked        []string
}

func (s *step) whySuspect() string {
	if s.Revoked {
		return fmt.Sprintf("%s has revoked a certificate of %s, which is above it: give its chain, or name its root on an anchor line of the policy",
			s.to.name.Short(), s.subject.Short())
	}
	return fmt.Sprintf("%s, a CA above it, may be revoked (%s: %s)", s.subject.Short(), s.Reason, s.Detail)
}

func (s *step) whyUnchecked() string {
	return fmt.Sprintf("the CA %s could not be checked (%s)", s.subject.Short(), s.Reason)
}

func isRevoked(s *step) bool { return s.Revoked }
func isSuspect(s *step) bool { return s.Revoked || s.Suspect }
func isUnknown(s *step) bool { return !s.Good() }

// climb judges the CAs from the certificate's issuer up.
func (g *graph) climb(issuer place) (f finding) {
	given := g.reach([]place{issuer}, g.given)
	if f.revoked = first(given, isRevoked); f.revoked != nil {
		return f
	}
	if f.suspect = first(given, isSuspect); f.suspect != nil {
		return f
	}
	for _, steps := range []func(place) []*step{g.given, g.givenAndLinked} {
		if path, ok := g.toAnchor(issuer, steps, func(*step, int) bool { return false }); ok {
			return g.anchored(issuer, steps, path)
		}
	}
	for _, s := range given {
		if isUnknown(s) {
			f.unchecked = append(f.unchecked, s.whyUnchecked())
		}
	}
	places := []place{issuer}
	for _, s := range given {
		places = append(places, s.to)
	}
	if slices.ContainsFunc(places, g.givenRoot) {
		return f
	}
	tops := slices.DeleteFunc(places, func(p place) bool { return p.key == formats.Issuer{} || len(g.given(p)) > 0 })
	f.suspect = first(g.reach(tops, g.linked), isSuspect)
	for _, top := range tops {
		text := fmt.Sprintf("the chain from %s up was not checked", top.name.Short())
		// The root of a chain that is given goes without saying.
		if row := g.Row(top.key); (row == nil || !row.Root || len(given) == 0) && !slices.Contains(f.unchecked, text) {
			f.unchecked = append(f.unchecked, text)
		}
	}
	return f
}

// anchored judges an issuer that has a path to an anchor. The best path decides.
func (g *graph) anchored(issuer place, steps func(place) []*step, path []*step) (f finding) {
	best := func(path []*step, strict bool) []*step {
		for _, is := range []func(*step) bool{isRevoked, isSuspect, isUnknown} {
			avoid := func(s *step, height int) bool { return is(s) || strict && s.narrow && height > 0 }
			if better, ok := g.toAnchor(issuer, steps, avoid); ok {
				path = better
			}
		}
		return path
	}
	path = best(path, false)
	// A CA under constraints may have had no right to certify another. So a path
	// through one does not outweigh a revocation on another path.
	if suspect := g.suspectToAnchor(issuer, steps); suspect != nil && first(path, isSuspect) == nil {
		if path = best([]*step{suspect}, true); first(path, isSuspect) != nil {
			return finding{suspect: first(path, isSuspect)}
		}
	}
	if f.revoked = first(path, isRevoked); f.revoked == nil {
		f.suspect = first(path, isSuspect)
	}
	for _, s := range path {
		if isUnknown(s) && !isSuspect(s) {
			f.unchecked = append(f.unchecked, s.whyUnchecked())
		}
	}
	f.cleared = first(path, isUnknown) == nil
	return f
}

// suspectToAnchor returns a suspect step on some path to an anchor, or nil.
func (g *graph) suspectToAnchor(issuer place, steps func(place) []*step) *step {
	return first(g.reach([]place{issuer}, steps), func(s *step) bool {
		_, anchored := g.toAnchor(s.to, steps, func(*step, int) bool { return false })
		return isSuspect(s) && anchored
	})
}

func first(steps []*step, is func(*step) bool) *step {
	if i := slices.IndexFunc(steps, is); i >= 0 {
		return steps[i]
	}
	return nil
}
