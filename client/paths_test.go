package client_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/asn1"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// The middle CA is revoked, and gets a second path to the root by way of another key.
func TestASecondPathThatClearsNothing(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for name, c := range map[string]struct {
		edit func(*x509.Certificate) // of the root's certificate for that key
		want string
	}{
		"a true one":     {func(*x509.Certificate) {}, "good"},
		"not a CA":       {func(c *x509.Certificate) { c.IsCA = false }, "revoked"},
		"no keyCertSign": {func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCRLSign }, "revoked"},
		"not valid yet":  {func(c *x509.Certificate) { c.NotBefore = c.NotAfter.Add(-simpki.Day) }, "revoked"},
		"a path length":  {func(c *x509.Certificate) { c.MaxPathLenZero = true }, "ca-in-doubt firm"},
		"some names":     {func(c *x509.Certificate) { c.PermittedDNSDomains = []string{"other.example"} }, "ca-in-doubt firm"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHierarchy(t, 2)
			other := simpki.NewCA("Other", nil, h.Now())
			other.CrossCertify(h.middle)
			h.middle.Self.Revoke(h.Now(), simpki.KeyCompromise)
			h.Configure(`coverage = "crl"`)
			h.publish(other)
			st.Must(h.Forge(t.Context(), stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
				m := in.ByIssuer[other.Issuer]
				m.Certificates = append(m.Certificates, blobs.Put(h.root.CrossCertify(other, c.edit).DER))
				m.Parents = []formats.Ref{blobs.Put(h.root.Self.DER)}
				return nil
			}}))(t)
			h.expect(c.want, h.whole()[:1], anchor(h.root), "require chain")
		})
	}
}

func TestARemovedCAStaysInTheChain(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	h := newHierarchy(t, 2)
	alone := h.whole()[:1]
	h.publish()
	h.Request(publisher.Request{Remove: []formats.Issuer{h.middle.Issuer}})
	rootSays := func(reason int) {
		h.Advance(simpki.Day)
		if h.middle.Self.Restore(); reason != 0 {
			h.middle.Self.Revoke(h.Now(), reason)
		}
		h.Publish(h.Files(h.root.CRL(h.Now(), 7*simpki.Day))...)
	}
	rootSays(simpki.Hold)
	h.expect("revoked", alone, anchor(h.root))
	rootSays(0)
	h.expect("good: the CA Issuing could not be checked", alone, anchor(h.root))
	rootSays(simpki.KeyCompromise)
	for _, removed := range [][]formats.Issuer{nil, {h.root.Issuer}} {
		h.Request(publisher.Request{Remove: removed})
		h.expect("revoked", alone, anchor(h.root))
		h.expect("revoked", h.whole()[:2], anchor(h.root))
		h.expect("revoked", h.whole())
		h.expect("ca-in-doubt firm: was not checked", alone)
	}
	h.ExpectClean()
}

// compressed returns a certificate that nobody has signed, for a CA's key as a compressed point.
func compressed(t *testing.T, ca *simpki.CA) []byte {
	parsed := st.Must(x509.ParseCertificate(ca.Self.DER))(t)
	var spki struct {
		Algorithm asn1.RawValue
		Point     asn1.BitString
	}
	st.Must(asn1.Unmarshal(parsed.RawSubjectPublicKeyInfo, &spki))(t)
	point := st.Must(parsed.PublicKey.(*ecdsa.PublicKey).Bytes())(t)
	size := elliptic.P256().Params().BitSize / 8
	short := append([]byte{2 + point[2*size]&1}, point[1:1+size]...)
	spki.Point = asn1.BitString{Bytes: short, BitLength: 8 * len(short)}
	return st.Must(pki.StandIn(st.Must(asn1.Marshal(spki))(t), parsed.RawSubject))(t).Raw
}

func TestASecondEncodingOfAKeyHidesNothing(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for twin := range 3 {
		h := newHierarchy(t, 2)
		h.middle.Self.Revoke(h.Now(), simpki.KeyCompromise)
		h.publish()
		h.Publish(h.Files(compressed(t, []*simpki.CA{h.issuing, h.middle, h.root}[twin]))...)
		h.expect("revoked", h.whole())
		h.expect(map[bool]string{true: "unknown-issuer firm", false: "ca-in-doubt firm"}[twin == 0], h.whole()[:twin+1])
	}
}
