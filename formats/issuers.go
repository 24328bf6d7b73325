package formats

import "encoding/binary"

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
	return appendList([]byte(header("issuers")), t, func(out []byte, row IssuerInfo) []byte {
		out = appendBytes(out, row.SPKI)
		out = appendList(out, row.Names, appendBytes)
		out = appendList(out, row.Anchors, appendHash)
		return appendList(out, row.Scopes, func(out []byte, s Scope) []byte {
			out = appendHash(appendHash(out, s.Name), s.CRLIssuer)
			out = appendList(out, s.Points, appendHash)
			out = binary.BigEndian.AppendUint16(out, uint16(s.Reasons))
			return appendFlags(out, s.OnlyUsers, s.OnlyCAs, s.Anchored, s.Disclosed)
		})
	})
}

// ParseIssuers decodes an issuer table. The result keeps data.
func ParseIssuers(data []byte) (Issuers, error) {
	d := newDecoder(data, "issuers")
	t := decodeList(d, func() IssuerInfo {
		row := IssuerInfo{SPKI: d.bytes(), Names: decodeList(d, d.bytes), Anchors: decodeList(d, d.issuer)}
		row.Issuer = Issuer(Sum(row.SPKI))
		row.Scopes = decodeList(d, func() Scope {
			s := Scope{Name: d.digest(), CRLIssuer: d.digest(), Points: decodeList(d, d.digest), Reasons: Reasons(d.uint(2))}
			d.flags(&s.OnlyUsers, &s.OnlyCAs, &s.Anchored, &s.Disclosed)
			return s
		})
		return row
	})
	d.require(ascending(t, func(a, b IssuerInfo) int { return a.Issuer.Compare(b.Issuer) }), "issuers are out of order")
	return t, d.close()
}
