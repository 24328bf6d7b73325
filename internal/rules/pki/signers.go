package pki

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// admitAll admits the inputs of all files, less those whose authority rests on
// a certificate that one of the files revokes.
//
// The issuers' own keys are heard first and alone, so a signer that they revoke
// can neither lift its own hold nor revoke another signer. Then the remaining
// signers are heard all at once: those that revoke each other all lose.
func admitAll(files []*file) {
	revoked := map[formats.Digest]Revocation{}
	own := parallel.Map(files, func(f *file) []*source {
		f.revokedLinks = revoked
		f.admit()
		return slices.DeleteFunc(slices.Clone(f.sources), func(s *source) bool { return len(s.links) > 0 || s.anchor != nil })
	})
	dismiss(files, revoked, func(i int) [][]*source { return [][]*source{own[i]} })
	all := parallel.Map(files, func(f *file) []*source { return f.sources })
	dismiss(files, revoked, func(i int) [][]*source { return [][]*source{own[i], all[i]} })
}

// dismiss adds to revoked each link in use that some view of its issuer's
// sources revokes, and admits the inputs again without it.
func dismiss(files []*file, revoked map[formats.Digest]Revocation, views func(file int) [][]*source) {
	asked := map[*node]bool{}
	for {
		// Losing one authority can bring another into use, with new links.
		links, before := newLinks(files, asked), len(revoked)
		for i, f := range files {
			for _, view := range views(i) {
				f.findRevoked(view, links[f.issuer], revoked)
			}
		}
		if len(revoked) == before {
			return
		}
		for _, f := range files {
			f.readmit()
		}
	}
}

// newLinks returns the links that were not yet asked about, by their issuer.
func newLinks(files []*file, asked map[*node]bool) map[formats.Issuer][]*node {
	links := map[formats.Issuer][]*node{}
	for _, f := range files {
		for _, s := range f.sources {
			for _, n := range s.links {
				if !asked[n] {
					asked[n] = true
					for _, key := range keysOf(n.parents) {
						links[key] = append(links[key], n)
					}
				}
			}
		}
	}
	return links
}

// findRevoked adds to revoked those of the issuer's certificates that the
// sources revoke, or that it carries, unless they are there already.
func (f *file) findRevoked(sources []*source, certs []*node, revoked map[formats.Digest]Revocation) {
	if len(certs) == 0 {
		return
	}
	key := revset.Trim
	if f.rules.Classic {
		key = func(s formats.Serial) formats.Serial { return s }
	}
	bySerial := map[formats.Serial][]*node{}
	for _, n := range certs {
		bySerial[key(n.Serial)] = append(bySerial[key(n.Serial)], n)
	}
	wanted := func(serial []byte) bool {
		if len(serial) > 1 && serial[0] == 0 {
			return bySerial[key(formats.Serial(serial))] != nil
		}
		return bySerial[formats.Serial(serial)] != nil // which does not allocate
	}
	// A response about another certificate can neither set nor lift a hold on these.
	sources = slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return s.crl == nil && !wanted(s.status.serial) })
	l := newLedger(f.rules, sources)
	note := func(r Revocation) {
		for _, n := range bySerial[key(r.Serial)] {
			if _, known := revoked[n.digest]; !known && n.issuer == r.Name && Applies(r.Tie, l.ownScopes(), n.Certificate) {
				revoked[n.digest] = r
			}
		}
	}
	for r := range records(l.claims(wanted)) {
		if r.winner != nil {
			note(l.revocation(r.winner))
		}
	}
	for _, g := range f.carried {
		for i := 0; i < len(g.Entries) && !g.Tie.Anchored(); i++ {
			note(NewRevocation(g.Ground, g.Entries[i]))
		}
	}
}

// readmit admits the offers again after more links were found to be revoked,
// and blames that for every new rejection.
func (f *file) readmit() {
	earlier := map[formats.Digest]Rejection{}
	for _, r := range f.rejected {
		earlier[r.Input] = r
	}
	admitted := map[formats.Digest]*source{}
	for _, s := range f.sources {
		admitted[s.input] = s
	}
	f.admit()
	for i, r := range f.rejected {
		if s := admitted[r.Input]; s != nil {
			f.rejected[i] = rejection(r.Input, fmt.Errorf("%s: %w", s.describe(), errRevoked), f.issuer)
		} else {
			f.rejected[i] = earlier[r.Input]
		}
	}
}
