package pki

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// An authority is the ground on which a signer speaks for an issuer. The zero
// value is that of the issuer's own key.
type authority struct {
	links  []*node // the certificates that it rests on
	anchor *node   // the anchor that they lead to, if one is needed

	// peer is the signer's key, if it also issues certificates under the
	// issuer's name. Its CRLs might then be meant for those alone.
	peer formats.Issuer

	// lapsed is set if a link held when the input was signed, but has ended
	// since. The input still revokes, but is no longer fresh.
	lapsed bool
}

// The text of these errors is published in the faults of manifests, and so in the table of gaps.
var (
	errCRLSigner  = errors.New("its signer is not certified to sign this issuer's CRLs")
	errResponder  = errors.New("its signer is not the issuer, nor a responder that the issuer had certified at the time")
	errPeerSigner = errors.New("its signer is another CA of the same name, which may keep a separate list")
)

var errOwnList = errors.New("the signer is another key of the CA, and this key keeps a list of its own")

func (a authority) byPeer() bool { return a.peer != formats.Issuer{} }

// A usability tells whether a certificate may be a link of an authority.
type usability func(*node) bool

// establish looks for an authority that holds now, else for one that held when
// the input was signed.
func (f *file) establish(signedAt time.Time, search func(usability) (authority, bool)) (authority, bool) {
	if a, ok := search(f.usableAt(f.at)); ok {
		return a, true
	}
	a, ok := search(f.usableAt(signedAt))
	a.lapsed = true
	return a, ok
}

// validAt accepts certificates that have begun, and had not expired at t.
func (f *file) validAt(t time.Time) usability {
	return func(n *node) bool { return !n.obscure && !f.inFuture(n.NotBefore) && !t.After(n.NotAfter) }
}

// usableAt also asks that they were not revoked by then. A revocation that casts
// doubt on the key reaches back to its beginning, as a thief can write any date.
func (f *file) usableAt(t time.Time) usability {
	valid := f.validAt(t)
	return func(n *node) bool {
		r, revoked := f.revokedLinks[n.digest]
		return valid(n) && (!revoked || r.spares(t) && t.Before(f.at))
	}
}

// spares reports whether what a signer signed at t outlasts its revocation by r.
func (r Revocation) spares(t time.Time) bool {
	benign := r.Reason == reasonAffiliationChanged || r.Reason == reasonSuperseded || r.Reason == reasonCessation
	return benign && t.Before(r.Date())
}

// responseAuthority follows RFC 6960, section 4.2.2.2.
func (f *file) responseAuthority(o *responseOffer) (authority, bool) {
	if slices.ContainsFunc(o.signers, func(n *node) bool { return n.key == f.issuer }) {
		return authority{}, true
	}
	return f.establish(o.signedAt, func(usable usability) (authority, bool) { return f.asResponder(o, usable) })
}

func (f *file) asResponder(o *responseOffer, usable usability) (authority, bool) {
	for _, n := range o.signers {
		if n.signsOCSP && n.issuedBy(f.issuer) && usable(n) {
			return authority{links: []*node{n}}, true
		}
	}
	return authority{}, false
}

// resignation returns the authority that a revoked responder has left, which is
// to say that its own certificate is revoked.
func (f *file) resignation(o *responseOffer, st *status) (authority, bool) {
	valid := f.validAt(o.signedAt)
	a, ok := f.asResponder(o, func(n *node) bool { return valid(n) && string(n.Serial) == string(st.serial) })
	return a, ok && (st.says == saysRevoked || st.says == saysHeld)
}

// crlAuthority finds the ground on which a CRL speaks of the certificates that
// the issuer signed under one name.
func (f *file) crlAuthority(o *crlOffer, name formats.Digest) (authority, error) {
	if f.signedItself(o) {
		return authority{}, nil
	}
	var signers []*node
	failure := errCRLSigner
	for _, n := range o.signers {
		if f.estranged(o, n, name) {
			failure = errPeerSigner
		} else if n.key != f.issuer && n.signsCRLs() {
			signers = append(signers, n)
		}
	}
	a, ok := f.establish(o.ThisUpdate, func(usable usability) (authority, bool) {
		for _, route := range []func(*node, formats.Digest, usability) (authority, bool){f.asDelegate, f.throughAnchor} {
			for _, n := range signers {
				if a, ok := route(n, name, usable); ok {
					if f.isPeer(n, name) {
						a.peer = n.key
					}
					return a, true
				}
			}
		}
		return authority{}, false
	})
	if !ok {
		return a, failure
	}
	return a, nil
}

// asDelegate accepts a signer that the issuer certified for its CRLs. That is
// not so of a subordinate CA, which has cRLSign for its own.
func (f *file) asDelegate(signer *node, name formats.Digest, usable usability) (authority, bool) {
	ok := signer.issuer == name && signer.issuedBy(f.issuer) && (signer.subject == name || !signer.IsCA) && usable(signer)
	return authority{links: []*node{signer}}, ok
}

// signedItself reports whether the issuer's key signed the CRL, and may.
func (f *file) signedItself(o *crlOffer) bool {
	return slices.ContainsFunc(f.own, func(n *node) bool { return n.signsCRLs() && slices.Contains(o.signers, n) })
}

// isPeer reports whether the signer is another key that issues certificates
// under the issuer's name.
func (f *file) isPeer(signer *node, name formats.Digest) bool {
	return signer.IsCA && signer.subject == name && signer.key != f.issuer
}

// estranged reports whether the CRL of a peer may be meant for the peer's own
// certificates alone. Then its silence proves nothing, and its serials may
// collide with the issuer's. The issuer's lack of a CRL is no sign of the
// contrary: a download can fail, and a publisher can leave one out.
func (f *file) estranged(o *crlOffer, signer *node, name formats.Digest) bool {
	return f.isPeer(signer, name) && (o.perKey || f.ownCRLsOnly || !f.rolledOver(signer))
}

// keepsOwnList reports whether the issuer has a CRL that no peer signed, fresh or
// not, for every certificate in a scope.
func (f *file) keepsOwnList(scope formats.Scope) bool {
	return slices.ContainsFunc(f.sources, func(s *source) bool {
		return s.crl != nil && !s.byPeer() && s.scope.Reasons != 0 && includes(s.scope, scope)
	})
}

// yieldToOwnLists rejects the CRLs of peers that could speak of no certificate.
// Two keys that each keep a list may count their serials apart.
func (f *file) yieldToOwnLists() {
	if f.rules.Classic {
		return
	}
	var stay, gone []*source
	for _, s := range f.sources {
		if s.byPeer() && f.keepsOwnList(s.scope) {
			gone = append(gone, s)
		} else {
			stay = append(stay, s)
		}
	}
	f.sources, f.yielded = stay, gone
	for _, s := range gone {
		if !slices.ContainsFunc(stay, func(other *source) bool { return other.input == s.input }) {
			f.reject(s.crl, fmt.Errorf("%s: %w", s.describe(), errOwnList))
		}
	}
}

// rolledOver reports whether the issuer and a CA of the same name have
// certified one another, in either direction.
func (f *file) rolledOver(peer *node) bool {
	return peer.issuer == peer.subject && peer.issuedBy(f.issuer) ||
		slices.ContainsFunc(f.own, func(n *node) bool { return n.issuer == n.subject && n.issuedBy(peer.key) })
}

// throughAnchor accepts a signer that is, or was certified by, a CA on the way
// from the issuer to an anchor. RFC 5280 asks only for a common anchor, but
// then any CA under it could mint a signer in the name of any other.
func (f *file) throughAnchor(signer *node, name formats.Digest, usable usability) (authority, bool) {
	for _, below := range climb(f.named(name), usable) {
		fork := below.top()
		if fork != signer && (!slices.Contains(signer.parents, fork) || !usable(signer)) {
			continue
		}
		for _, above := range climb([]*node{fork}, usable) {
			if !f.anchors[above.top().key] {
				continue
			}
			a := authority{links: slices.Concat(below[:len(below)-1], above[:len(above)-1]), anchor: above.top()}
			if fork != signer {
				a.links = append(a.links, signer)
			}
			return a, true
		}
	}
	return authority{}, false
}
