package formats

import (
	"encoding/binary"

	"github.com/limelite-pki/limelite/internal/base/wire"
)

// Issuers is a release's issuer table: who the issuers are, and for which of
// their certificates the release has a fresh CRL.
//
//	limelite/issuers/v1 LF
//	list, in order of issuer, of:
//	  key        bytes: the SubjectPublicKeyInfo
//	  names      list of bytes: DER names
//	  anchors    list of 32 bytes
//	  scopes     list of:
//	    name, CRL issuer    32 bytes each
//	    points              list of 32 bytes
//	    reasons             u16
//	    flags               u8: 1 only users, 2 only CAs, 4 anchored, 8 disclosed
type Issuers []IssuerInfo

// IssuerInfo is one row of the issuer table.
type IssuerInfo struct {
	Issuer  Issuer // the digest of SPKI
	SPKI    []byte
	Names   [][]byte
	Anchors []Issuer // what its other signers chain to
	Scopes  []Scope
}

// Find returns an issuer's row, or nil.
func (t Issuers) Find(issuer Issuer) *IssuerInfo {
	return find(t, issuer, func(row *IssuerInfo) Issuer { return row.Issuer })
}

// Marshal encodes the table.
func (t Issuers) Marshal() []byte {
	return wire.AppendList([]byte(header("issuers")), t, func(out []byte, row IssuerInfo) []byte {
		out = wire.AppendBytes(out, row.SPKI)
		out = wire.AppendList(out, row.Names, wire.AppendBytes)
		out = wire.AppendList(out, row.Anchors, wire.AppendHash)
		return wire.AppendList(out, row.Scopes, func(out []byte, s Scope) []byte {
			out = wire.AppendHash(wire.AppendHash(out, s.Name), s.CRLIssuer)
			out = wire.AppendList(out, s.Points, wire.AppendHash)
			out = binary.BigEndian.AppendUint16(out, uint16(s.Reasons))
			return wire.AppendFlags(out, s.OnlyUsers, s.OnlyCAs, s.Anchored, s.Disclosed)
		})
	})
}

// ParseIssuers decodes an issuer table. The result keeps data.
func ParseIssuers(data []byte) (Issuers, error) {
	d := wire.NewDecoder(data, "issuers")
	t := wire.List(d, func() IssuerInfo {
		row := IssuerInfo{SPKI: d.Bytes(), Names: wire.List(d, d.Bytes), Anchors: wire.Hashes[Issuer](d)}
		row.Issuer = Issuer(Sum(row.SPKI))
		row.Scopes = wire.List(d, func() Scope {
			s := Scope{Name: d.Hash(), CRLIssuer: d.Hash(), Points: wire.Hashes[Digest](d), Reasons: Reasons(d.Uint(2))}
			d.Flags(&s.OnlyUsers, &s.OnlyCAs, &s.Anchored, &s.Disclosed)
			return s
		})
		return row
	})
	d.Require(wire.Ascending(t, func(a, b IssuerInfo) int { return a.Issuer.Compare(b.Issuer) }), "issuers are out of order")
	return t, d.Close()
}
