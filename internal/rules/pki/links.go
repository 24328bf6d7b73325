package pki

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// parents returns one certificate for each other key, and name of it, that has
// certified the issuer.
func (f *file) parents() (certs []*Certificate) {
	seen := map[handle]bool{}
	for _, n := range f.own {
		for _, p := range n.parents {
			if h := (handle{p.subject, string(p.key[:])}); p.key != f.issuer && !seen[h] {
				seen[h] = true
				certs = append(certs, p.Certificate)
			}
		}
	}
	return canonical(certs)
}

// Links returns the issuer's CA certificates that its parents did sign, in order and
// with no status. It also reports whether the issuer has signed one itself.
func (d Dossier) Links() (links []revset.Link, root bool) {
	for _, c := range d.Certificates {
		if c.Key() != d.Issuer {
			continue
		}
		root = root || c.IsRoot()
		for _, p := range d.Parents {
			if c.IsCA && p.Key() != d.Issuer && p.Subject.Digest() == c.Issuer.Digest() && c.verifyAny(p.SPKI) == nil {
				links = append(links, c.Link(p.Key()))
			}
		}
	}
	slices.SortStableFunc(links, revset.Link.Compare)
	return slices.CompactFunc(links, func(a, b revset.Link) bool { return a.Compare(b) == 0 }), root
}

// Link returns the link for c, which parent signed.
func (c *Certificate) Link(parent formats.Issuer) revset.Link {
	return revset.Link{
		Name: c.Subject.Digest(), Parent: parent, ParentName: c.Issuer.Digest(), Serial: c.Serial,
		NotBefore: c.NotBefore, NotAfter: c.NotAfter, Points: c.points, AltNames: c.altNames, Narrow: c.narrow,
	}
}

// OfLink returns as much of a link's certificate as its status depends on. issuer
// spells the parent's name.
func OfLink(l revset.Link, issuer Name) *Certificate {
	return &Certificate{
		Serial: l.Serial, Issuer: issuer, NotBefore: l.NotBefore, NotAfter: l.NotAfter,
		IsCA: true, kind: kindCA, points: l.Points, altNames: l.AltNames,
	}
}
