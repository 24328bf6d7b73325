package pki

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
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
				findRevoked(view, links[f.issuer], revoked)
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

// findRevoked adds to revoked those of an issuer's certificates that the
// sources revoke, unless they are there already.
func findRevoked(sources []*source, certs []*node, revoked map[formats.Digest]Revocation) {
	if len(certs) == 0 {
		return
	}
	bySerial := map[formats.Serial][]*node{}
	for _, n := range certs {
		bySerial[n.Serial] = append(bySerial[n.Serial], n)
	}
	wanted := func(serial []byte) bool { return bySerial[formats.Serial(serial)] != nil }
	// A response about another certificate can neither set nor lift a hold on these.
	sources = slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return s.crl == nil && !wanted(s.status.serial) })
	for r := range records(newLedger(sources).claims(wanted)) {
		for _, n := range bySerial[r.serial] {
			if _, known := revoked[n.digest]; !known && r.winner != nil && n.issuer == r.name {
				revoked[n.digest] = r.winner.revocation()
			}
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
