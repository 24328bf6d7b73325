package revset

import (
	"encoding/binary"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// A Tie says for which certificates a revocation counts, where its serial does not
// settle that. Only a client can test it, since only a client has the certificate.
// The zero value counts for all.
//
//	flags     u8: 1 scoped, 2 peer, 4 disputed
//	scope     if it is scoped
//	anchor    if the scope is anchored: 32 bytes
//	unless    list of scopes
type Tie struct {
	// Scope, if set, is that of the CRL. A certificate outside it may be another
	// key's, or may never have named that signer.
	Scope *formats.Scope

	Anchor formats.Issuer // that the signer counts through, if Scope.Anchored
	Peer   bool           // another key of the CA signed, so Row.Own goes first

	// Unless has the scopes of newer CRLs, which would have repeated this hold.
	Unless []formats.Scope

	Disputed bool // the certificate is unknown, and not revoked
}

// Key returns the tie's encoding, by which ties are compared and ordered.
func (t Tie) Key() string { return string(appendTie(nil, t)) }

// Plain reports whether t is the zero tie.
func (t Tie) Plain() bool { return t.Scope == nil && !t.Peer && !t.Disputed && len(t.Unless) == 0 }

// Anchored reports whether the tie counts only through its anchor.
func (t Tie) Anchored() bool { return t.Scope != nil && t.Scope.Anchored }

func appendTie(out []byte, t Tie) []byte {
	out = wire.AppendFlags(out, t.Scope != nil, t.Peer, t.Disputed)
	if t.Scope != nil {
		out = appendScope(out, *t.Scope)
	}
	if t.Anchored() {
		out = wire.AppendHash(out, t.Anchor)
	}
	return wire.AppendList(out, t.Unless, appendScope)
}

func readTie(d *wire.Decoder) (t Tie) {
	var scoped bool
	d.Flags(&scoped, &t.Peer, &t.Disputed)
	if scoped {
		t.Scope = new(readScope(d))
	}
	if t.Anchored() {
		t.Anchor = d.Hash()
	}
	t.Unless = readScopes(d)
	return t
}

// appendScope writes a scope as the issuer table does. None here is disclosed.
func appendScope(out []byte, s formats.Scope) []byte {
	out = wire.AppendList(wire.AppendHash(wire.AppendHash(out, s.Name), s.CRLIssuer), s.Points, wire.AppendHash)
	return wire.AppendFlags(binary.BigEndian.AppendUint16(out, uint16(s.Reasons)), s.OnlyUsers, s.OnlyCAs, s.Anchored)
}

func readScope(d *wire.Decoder) formats.Scope {
	s := formats.Scope{Name: d.Hash(), CRLIssuer: d.Hash(), Points: wire.Hashes[formats.Digest](d), Reasons: formats.Reasons(d.Uint(2))}
	d.Flags(&s.OnlyUsers, &s.OnlyCAs, &s.Anchored)
	return s
}

func readScopes(d *wire.Decoder) []formats.Scope {
	return wire.List(d, func() formats.Scope { return readScope(d) })
}
