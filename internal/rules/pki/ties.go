package pki

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// After rules 1, a revocation is tied where its serial does not say which certificate
// it is of, or whether it still stands. A client has the certificate, and decides.

// A part is claims that may outweigh each other. The zero part is the issuer's own
// word. Nothing in another part lifts its holds, or stands in for its revocations.
type part struct {
	peer      formats.Issuer // that signed
	crlIssuer formats.Digest // an anchored signer under another name
	tie       string         // of final revocations, each of which counts in its own scope
}

func (s *source) setTie() {
	if !s.byPeer() && s.anchor == nil {
		return
	}
	scope := s.scope
	s.tie = revset.Tie{Scope: &scope, Peer: s.byPeer()}
	s.part.peer = s.peer
	if s.anchor != nil {
		scope.Anchored = true
		s.tie.Anchor = s.anchor.key
		s.part.crlIssuer = scope.CRLIssuer
	}
}

// heardBy reports whether s bears on what other says.
func (s *source) heardBy(other *source) bool { return s.part == part{} || s.part == other.part }

func (c *claim) part() part {
	p := c.from.part
	if c.says == saysRevoked && c.from.tie.Scope != nil {
		p.tie = c.from.tie.Key()
	}
	return p
}

// resolveParts fills r from each part of the claims about one certificate, and
// yields it. It reports whether to go on.
func (r *record) resolveParts(claims []claim, yield func(*record) bool) bool {
	parts := []part{{}}
	for i := range claims {
		if p := claims[i].part(); !slices.Contains(parts, p) {
			parts = append(parts, p)
		}
	}
	for _, p := range parts {
		own := slices.DeleteFunc(slices.Clone(claims), func(c claim) bool {
			return c.part() != p && (c.from.crl != nil || c.says != saysGood)
		})
		if len(own) == 0 {
			continue
		}
		r.resolve(own)
		r.aside = p != part{}
		if !yield(r) {
			return false
		}
		if !r.aside && r.final() {
			break
		}
	}
	return true
}

func (l *ledger) ground(s *source, reason uint8) *Ground {
	g := &Ground{Name: s.scope.Name, Reason: reason, Input: s.input, OCSP: s.crl == nil, Tie: s.tie, SignedAt: s.thisUpdate}
	if l.rules.Classic {
		return g
	}
	if g.OCSP {
		g.SignedAt = s.response.signedAt
	}
	for _, n := range s.links {
		for _, parent := range keysOf(n.parents) {
			g.Signers = append(g.Signers, revset.Signer{Parent: parent, Name: n.issuer, Serial: n.Serial})
		}
	}
	if reason == ReasonHold {
		g.Tie.Unless, g.Tie.Disputed = l.newerThan(s)
		g.Tie.Disputed = g.Tie.Disputed || s.contested
	}
	return g
}

// newerThan returns the scopes of the CRLs that lift the holds of s for any
// certificate that they speak of. While s is fresh, another partition lifts none.
// Once it is stale, a list under another signer's name puts them in doubt: the two
// need not repeat each other.
func (l *ledger) newerThan(s *source) (scopes []formats.Scope, doubt bool) {
	held := s.scope
	held.Reasons = holdFlag
	stale := !s.fresh && (s.delta == nil || !s.delta.fresh)
	if stale {
		held.Points = nil
	}
	for _, se := range l.series {
		switch {
		case se.head == nil || se.peer != s.peer || !se.head.thisUpdate.After(s.asOf) || !overlaps(se.scope, held):
		case se.scope.CRLIssuer != held.CRLIssuer && s.crl != nil:
			doubt = doubt || stale
		default:
			scope := se.headScope()
			scope.Reasons = holdFlag
			scopes = append(scopes, scope)
		}
	}
	return scopes, doubt
}

// hasPeers reports whether another key of the CA has a say.
func (f *file) hasPeers() bool {
	return slices.ContainsFunc(f.sources, func(s *source) bool { return s.tie.Peer }) ||
		slices.ContainsFunc(f.carried, func(g revset.Group) bool { return g.Tie.Peer })
}

// ownScopes returns the scopes for which the issuer's key keeps a list, or has had
// one kept.
func (l *ledger) ownScopes() (scopes []formats.Scope) {
	for _, se := range l.series {
		if s := se.crls[0]; !s.byPeer() {
			scope := se.scope
			scope.Anchored = !slices.ContainsFunc(se.crls, func(s *source) bool { return s.anchor == nil })
			scopes = append(scopes, scope)
		}
	}
	return scopes
}

// add puts a revocation, which is not before the others, where it belongs.
func (v *Verdict) add(r Revocation) {
	if r.Tie.Plain() {
		v.Revoked = append(v.Revoked, r)
	} else {
		v.Tied = append(v.Tied, r)
	}
}
