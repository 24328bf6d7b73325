package view

import (
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A graph is the CAs above one certificate, by the certificates that came with it
// and by the release's links. It answers for each on first use.
type graph struct {
	*View
	now     time.Time
	chain   []*pki.Certificate
	anchors []formats.Issuer
	steps   map[ca][]*step
}

// A place is a CA: a key, under one of its names.
type place struct {
	key    formats.Issuer // zero if it is not known
	digest formats.Digest // of the name
	name   pki.Name       // for messages, if the release has only the digest
}

func placeOf(key formats.Issuer, name pki.Name) place { return place{key, name.Digest(), name} }

// A ca is a place in a form that can be compared.
type ca struct {
	key    formats.Issuer
	name   formats.Digest
	linked bool // in graph.steps: those of the release, and not of the chain given
}

func (p place) ca() ca { return ca{key: p.key, name: p.digest} }

func (p place) is(c *pki.Certificate) bool {
	return c.Key() == p.key && c.Subject.Digest() == p.digest
}

// A step is a certificate, which leads from its subject to its issuer.
type step struct {
	Answer
	subject pki.Name
	to      place
	narrow  bool // see [revset.Link]
	early   bool // it is a link that is not valid yet
}

// given returns the steps that the chain has from p. A root is not looked up on its own CRL.
func (g *graph) given(p place) []*step {
	steps, ok := g.steps[p.ca()]
	if ok {
		return steps
	}
	for _, c := range g.chain[1:] {
		if p.is(c) && !c.IsRoot() {
			steps = append(steps, g.check(c, true))
		}
	}
	g.steps[p.ca()] = steps
	return steps
}

func (g *graph) givenRoot(p place) bool {
	return slices.ContainsFunc(g.chain, func(c *pki.Certificate) bool { return p.is(c) && c.IsRoot() })
}

// linked returns the steps that the release has from p.
func (g *graph) linked(p place) []*step {
	id := p.ca()
	id.linked = true
	steps, ok := g.steps[id]
	row := g.Row(p.key)
	if ok || row == nil {
		return steps
	}
	for _, l := range row.Links {
		if l.Name != id.name || l.NotAfter.Before(g.now) {
			continue
		}
		s := &step{subject: p.name, to: place{l.Parent, l.ParentName, g.nameOf(l.Parent, l.ParentName)}, narrow: l.Narrow, early: l.NotBefore.After(g.now)}
		s.Answer = g.withLink(g.Check(g.now, l.Parent, pki.OfLink(l, s.to.name)), l)
		steps = append(steps, s)
	}
	g.steps[id] = steps
	return steps
}

func (g *graph) givenAndLinked(p place) []*step { return slices.Concat(g.given(p), g.linked(p)) }

// nameOf returns an issuer's name by its digest, or a stand-in for one that the release lacks.
func (g *graph) nameOf(issuer formats.Issuer, digest formats.Digest) pki.Name {
	if info := g.Issuers.Find(issuer); info != nil {
		for _, name := range info.Names {
			if pki.Name(name).Digest() == digest {
				return name
			}
		}
	}
	return pki.CommonName(fmt.Sprintf("the issuer %.16s", issuer))
}

// withLink adds to the parent's answer the status that stays in the CA's own row.
func (g *graph) withLink(a Answer, l revset.Link) Answer {
	switch {
	case a.Revoked:
	case l.Revoked && !g.Policy.OwnCA:
		return Answer{Revoked: true, Oldest: g.Release.Number}
	case l.Revoked && a.Good():
		a = Unknown(Disputed, "the release's tables contradict each other")
		fallthrough
	case l.Revoked, l.Doubted && !a.Good():
		a.Suspect, a.Firm = true, true
	}
	return a
}

// check answers for c alone. With search, its issuer may be absent from the chain.
func (g *graph) check(c *pki.Certificate, search bool) *step {
	var links []revset.Link // of c
	if row := g.Row(c.Key()); row != nil {
		links = slices.DeleteFunc(slices.Clone(row.Links), func(l revset.Link) bool { return l.Compare(c.Link(l.Parent)) != 0 })
	}
	under := func(issuer formats.Issuer) *step {
		s := &step{Answer: g.Check(g.now, issuer, c), subject: c.Subject, to: placeOf(issuer, c.Issuer), narrow: c.Link(issuer).Narrow}
		for _, l := range links {
			if l.Parent == issuer {
				s.Answer = g.withLink(s.Answer, l)
			}
		}
		return s
	}
	fits, why := g.issuersOf(c, search, links)
	if len(fits) == 1 {
		return under(fits[0])
	}
	s := &step{Answer: Unknown(UnknownIssuer, why), subject: c.Subject, to: placeOf(formats.Issuer{}, c.Issuer)}
	// A signature does not name its key: one key has several encodings, and another
	// can be made to fit. Whoever adds one must not hide what the true one says.
	for _, issuer := range fits {
		s.Detail = fmt.Sprintf("its signature verifies under %d issuers named %s, so its issuer's certificate is needed", len(fits), c.Issuer.Short())
		if maybe := under(issuer); isSuspect(maybe) || first(g.reach([]place{maybe.to}, g.linked), isSuspect) != nil {
			s.Suspect, s.Firm = true, true
		}
	}
	return s
}

// issuersOf returns the keys that may have signed c, or why none is known.
func (g *graph) issuersOf(c *pki.Certificate, search bool, links []revset.Link) (fits []formats.Issuer, why string) {
	name := c.Issuer.Digest()
	why = "the release has no issuer named " + c.Issuer.String()
	if !search {
		why = fmt.Sprintf("its issuer is %s, which is not among the certificates given", c.Issuer)
	}
	signed := func(subject formats.Digest, spki []byte) bool {
		if subject != name {
			return false
		}
		err := c.CheckSignatureFrom(g.Rules, spki)
		if err != nil {
			why = fmt.Sprintf("the certificate does not verify under the key of %s: %v", c.Issuer.Short(), err)
		}
		return err == nil
	}
	for _, p := range g.chain {
		if signed(p.Subject.Digest(), p.SPKI) {
			return []formats.Issuer{p.Key()}, ""
		}
	}
	if !search {
		return nil, why
	}
	for _, info := range g.Issuers {
		if slices.ContainsFunc(info.Names, func(n []byte) bool { return signed(pki.Name(n).Digest(), info.SPKI) }) {
			fits = append(fits, info.Issuer)
		}
	}
	for _, l := range links { // whose parent may have been removed
		if key := formats.Issuer(formats.Sum(l.ParentKey)); len(l.ParentKey) > 0 && !slices.Contains(fits, key) && signed(l.ParentName, l.ParentKey) {
			fits = append(fits, key)
		}
	}
	if len(fits) == 0 { // and a link of this very certificate is all there is to go by
		for _, l := range links {
			if len(l.ParentKey) == 0 && g.Issuers.Find(l.Parent) == nil && g.Row(l.Parent) != nil {
				fits = append(fits, l.Parent)
			}
		}
	}
	return fits, why
}

// reach returns every step above the places, the nearest first.
func (g *graph) reach(from []place, steps func(place) []*step) (all []*step) {
	seen := map[ca]bool{}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		if p := queue[0]; !seen[p.ca()] {
			seen[p.ca()] = true
			for _, s := range steps(p) {
				all, queue = append(all, s), append(queue, s.to)
			}
		}
	}
	return all
}

// toAnchor returns a shortest path to an anchor that has no step to avoid. A step's
// height is the number of those below it.
func (g *graph) toAnchor(from place, steps func(place) []*step, avoid func(s *step, height int) bool) ([]*step, bool) {
	paths := map[ca][]*step{from.ca(): nil}
	for queue := []place{from}; len(queue) > 0 && len(g.anchors) > 0; queue = queue[1:] {
		path := paths[queue[0].ca()]
		if slices.Contains(g.anchors, queue[0].key) {
			return path, true
		}
		for _, s := range steps(queue[0]) {
			if _, seen := paths[s.to.ca()]; !seen && !s.early && !avoid(s, len(path)) {
				paths[s.to.ca()] = append(slices.Clip(path), s)
				queue = append(queue, s.to)
			}
		}
	}
	return nil, false
}
