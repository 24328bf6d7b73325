package pki

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// admitAll admits the inputs of all files, less those whose authority rests on
// a certificate that one of the files revokes.
//
// Who is revoked is read from the first admission, which takes every signer at
// its word. So signers that revoke themselves or each other all lose, whichever
// is looked at first.
func admitAll(files []*file) {
	revoked := map[formats.Digest]Revocation{}
	first := inParallel(files, func(f *file) []*source {
		f.revokedLinks = revoked
		f.admit()
		return f.sources
	})
	asked := map[formats.Digest]bool{}
	for {
		// Losing one authority can bring another into use, with new links.
		links := newLinks(files, asked)
		before := len(revoked)
		for i, f := range files {
			findRevoked(first[i], links[f.issuer], revoked)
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
func newLinks(files []*file, asked map[formats.Digest]bool) map[formats.Issuer][]*node {
	links := map[formats.Issuer][]*node{}
	var fresh []formats.Digest
	seen := map[*node]bool{}
	for _, f := range files {
		for _, s := range f.sources {
			for _, n := range s.links {
				if asked[n.digest] || seen[n] {
					continue
				}
				seen[n], fresh = true, append(fresh, n.digest)
				for _, key := range keysOf(n.parents) {
					links[key] = append(links[key], n)
				}
			}
		}
	}
	for _, digest := range fresh {
		asked[digest] = true
	}
	return links
}

// findRevoked adds to revoked those of an issuer's certificates that its
// sources revoke. It asks the issuer's own key separately, or else a signer on
// hold could lift that hold itself.
func findRevoked(sources []*source, certs []*node, revoked map[formats.Digest]Revocation) {
	if len(certs) == 0 {
		return
	}
	bySerial := map[formats.Serial][]*node{}
	for _, n := range certs {
		bySerial[n.Serial] = append(bySerial[n.Serial], n)
	}
	wanted := func(serial []byte) bool { return bySerial[formats.Serial(serial)] != nil }
	own := slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return len(s.links) > 0 || s.anchor != nil })
	for _, view := range [][]*source{sources, own} {
		for r := range newLedger(view).records(wanted) {
			for _, n := range bySerial[formats.Serial(r.serial)] {
				if r.winner != nil && n.issuer == r.name {
					revoked[n.digest] = r.winner.revocation()
				}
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
