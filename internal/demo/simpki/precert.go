package simpki

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/limelite-pki/limelite/formats"
)

// A Profile holds the optional parts of a server certificate.
type Profile struct {
	CRLURL, OCSPURL string

	// Presigner signs the precertificate in place of the CA.
	Presigner *CA
}

// A Precertificate is a certificate that waits for its SCTs.
type Precertificate struct {
	DER   []byte   // with the poison extension, as it is submitted to a log
	Chain [][]byte // its signer's certificate, and so on up to the root
	TBS   []byte   // the final certificate's, less the SCTs, as a log's entry holds it
	CA    *CA

	final    Certificate
	template x509.Certificate
}

// Precertificate starts a server certificate. It is safe for concurrent use.
func (ca *CA) Precertificate(notBefore time.Time, life time.Duration, profile Profile) *Precertificate {
	const host = "www.example.com"
	sum := sha256.Sum256(fmt.Appendf(nil, "%s precertificate %d", ca.Issuer, ca.next()))
	sum[0] = sum[0]%127 + 1
	p := &Precertificate{CA: ca, final: Certificate{
		Serial: formats.Serial(sum[:16]), CA: ca, NotBefore: notBefore.Truncate(time.Second), NotAfter: notBefore.Add(life).Truncate(time.Second),
	}}
	p.template = x509.Certificate{
		SerialNumber: p.final.number(), NotBefore: p.final.NotBefore, NotAfter: p.final.NotAfter,
		Subject: pkix.Name{CommonName: host}, DNSNames: []string{host}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	if profile.CRLURL != "" {
		p.template.CRLDistributionPoints = []string{profile.CRLURL}
	}
	if profile.OCSPURL != "" {
		p.template.OCSPServer = []string{profile.OCSPURL}
	}
	signer := cmp.Or(profile.Presigner, ca)
	p.DER = p.sign(signer, pkix.Extension{Id: ctExtension(3), Critical: true, Value: asn1.NullBytes})
	p.TBS = must(x509.ParseCertificate(p.sign(ca))).RawTBSCertificate
	for p.Chain = [][]byte{signer.Self.DER}; signer.Self.CA != signer; p.Chain = append(p.Chain, signer.Self.DER) {
		signer = signer.Self.CA
	}
	return p
}

// Issue issues the final certificate, with the given serialized SCTs if there
// are any. It is safe for concurrent use.
func (p *Precertificate) Issue(scts ...[]byte) *Certificate {
	var extensions []pkix.Extension
	if len(scts) > 0 {
		var list cryptobyte.Builder
		list.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
			for _, sct := range scts {
				b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(sct) })
			}
		})
		extensions = append(extensions, pkix.Extension{Id: ctExtension(2), Value: must(asn1.Marshal(list.BytesOrPanic()))})
	}
	c := p.final
	c.DER = p.sign(p.CA, extensions...)
	p.CA.mu.Lock()
	defer p.CA.mu.Unlock()
	p.CA.Issued = append(p.CA.Issued, &c)
	return &c
}

func (p *Precertificate) sign(signer *CA, extensions ...pkix.Extension) []byte {
	template := p.template
	template.ExtraExtensions = extensions
	return must(x509.CreateCertificate(rand.Reader, &template, signer.parsed, p.CA.leafKey.Public(), signer.key))
}

func ctExtension(n int) asn1.ObjectIdentifier {
	return asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 4, n}
}
