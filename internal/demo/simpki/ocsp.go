package simpki

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"time"

	"golang.org/x/crypto/ocsp"
)

// OCSP returns a response with the certificate's present state.
func (c *Certificate) OCSP(at time.Time, life time.Duration) []byte { return c.CA.Respond(c, at, life) }

// Respond is like OCSP, for a certificate of ca or of the CA whose Responder it is.
func (ca *CA) Respond(c *Certificate, at time.Time, life time.Duration) []byte {
	r := ocsp.Response{Status: ocsp.Good, SerialNumber: c.number(), ThisUpdate: at, NextUpdate: at.Add(life)}
	if c.Revoked() {
		r.Status, r.RevokedAt, r.RevocationReason = ocsp.Revoked, c.RevokedAt, c.Reason
	}
	// The library takes producedAt from the real clock, so date and sign it again.
	made := must(ocsp.ParseResponse(must(ocsp.CreateResponse(c.CA.parsed, ca.parsed, r, ca.key)), nil))
	const layout = "20060102150405Z"
	tbs := bytes.Replace(made.TBSResponseData, []byte(made.ProducedAt.Format(layout)), []byte(at.UTC().Format(layout)), 1)
	sum := sha256.Sum256(tbs)
	signature := must(ca.key.Sign(rand.Reader, sum[:], crypto.SHA256))

	type algorithm struct{ ID asn1.ObjectIdentifier }
	type basic struct {
		TBS       asn1.RawValue
		Algorithm algorithm
		Signature asn1.BitString
		Signers   []asn1.RawValue `asn1:"explicit,tag:0,optional"`
	}
	var signers []asn1.RawValue
	if ca != c.CA {
		signers = append(signers, asn1.RawValue{FullBytes: ca.Self.DER})
	}
	type typed struct {
		Type  asn1.ObjectIdentifier
		Basic []byte
	}
	ecdsaWithSHA256, basicResponse := asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}, asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 1, 1}
	signed := must(asn1.Marshal(basic{asn1.RawValue{FullBytes: tbs}, algorithm{ecdsaWithSHA256}, asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}, signers}))
	return must(asn1.Marshal(struct {
		Status   asn1.Enumerated
		Response typed `asn1:"explicit,tag:0"`
	}{0, typed{basicResponse, signed}}))
}
