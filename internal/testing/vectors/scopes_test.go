package vectors

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"maps"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

type scopeVectors struct {
	Certificates map[string]hexBytes `json:"certificates"`
	Cases        []scopeCase         `json:"cases"`
}

type scopeCase struct {
	About   string   `json:"about"`
	Issuers hexBytes `json:"issuer_table"`
	InScope []string `json:"in_scope"`
}

// scopes has what the frozen log lacks: CRLs for only some of a CA's certificates.
func scopes(t *testing.T) scopeVectors {
	const url = "http://ca.example/A.crl"
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	caName := cn(asn1.TagUTF8String, "Our CA")
	signerName := cn(asn1.TagUTF8String, "Our Signer")
	issue := func(c x509.Certificate) hexBytes {
		c.SerialNumber = big.NewInt(1)
		c.SubjectKeyId = []byte{1} // the default differs between versions of Go
		c.RawSubject = cn(asn1.TagUTF8String, "Subject")
		c.NotBefore = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
		c.NotAfter = c.NotBefore.AddDate(1, 0, 0)
		return must(x509.CreateCertificate(rand.Reader, &c, &x509.Certificate{RawSubject: caName}, key.Public(), key))(t)
	}
	// A distribution point that has only a cRLIssuer.
	indirect := pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, 31}, Value: sequence(sequence(der(0xa2, der(0xa4, signerName))))}
	v := scopeVectors{Certificates: map[string]hexBytes{
		"ca":          issue(x509.Certificate{BasicConstraintsValid: true, IsCA: true}),
		"indirect":    issue(x509.Certificate{ExtraExtensions: []pkix.Extension{indirect}}),
		"no-point":    issue(x509.Certificate{}),
		"partition-a": issue(x509.Certificate{CRLDistributionPoints: []string{"HTTP://CA.example/A.crl"}}),
		"partition-b": issue(x509.Certificate{CRLDistributionPoints: []string{"http://ca.example/B.crl"}}),
	}}

	spki := must(x509.MarshalPKIXPublicKey(key.Public()))(t)
	add := func(about string, scopes ...formats.Scope) {
		table := formats.Issuers{{SPKI: spki, Names: [][]byte{caName}, Scopes: scopes}}
		c := scopeCase{About: about, Issuers: table.Marshal(), InScope: []string{}}
		for _, name := range slices.Sorted(maps.Keys(v.Certificates)) {
			if pki.InScope(scopes, nil, nil, must(pki.ParseCertificate(v.Certificates[name]))(t)) {
				c.InScope = append(c.InScope, name)
			}
		}
		v.Cases = append(v.Cases, c)
	}
	const all, keyCompromise = formats.AllReasons, 1 << 1
	name := pki.Name(caName).Digest()
	signer := pki.Name(signerName).Digest()
	partition := []formats.Digest{pki.PointDigest(url)}
	add("a full CRL", formats.Scope{Name: name, Reasons: all})
	add("another name of the key", formats.Scope{Name: signer, Reasons: all})
	add("one partition", formats.Scope{Name: name, Points: partition, Reasons: all})
	add("only CAs", formats.Scope{Name: name, OnlyCAs: true, Reasons: all})
	add("only users", formats.Scope{Name: name, OnlyUsers: true, Reasons: all})
	add("an indirect CRL", formats.Scope{Name: name, CRLIssuer: signer, Reasons: all})
	add("a disclosed set of partitions", formats.Scope{Name: name, Disclosed: true, Reasons: all})
	add("reasons that add up for one partition",
		formats.Scope{Name: name, Reasons: keyCompromise},
		formats.Scope{Name: name, Points: partition, Reasons: all &^ keyCompromise})
	return v
}
