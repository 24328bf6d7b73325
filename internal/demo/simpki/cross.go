package simpki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"time"
)

// CrossCertify issues a second certificate for the name and key of another CA.
// Each of edits may change the certificate first.
func (ca *CA) CrossCertify(other *CA, edits ...func(*x509.Certificate)) *Certificate {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: other.Name}, NotBefore: other.Self.NotBefore, NotAfter: other.Self.NotAfter,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: other.parsed.KeyUsage,
	}
	for _, edit := range edits {
		edit(template)
	}
	return ca.sign(template, other.key.Public())
}

// CRLSigner certifies a new key to sign CRLs under the name of another CA. Its
// CRLs list those of the given certificates that are revoked.
func (ca *CA) CRLSigner(other *CA, at time.Time, certificates ...*Certificate) *CA {
	signer := &CA{Name: other.Name, Issued: certificates, key: newKey(), count: 1 << 20}
	signer.Self = ca.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: other.Name}, NotBefore: at.Add(-Day), NotAfter: at.Add(365 * Day),
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCRLSign, SubjectKeyId: []byte("CRL signer"),
	}, signer.key.Public())
	signer.parsed = must(x509.ParseCertificate(signer.Self.DER))
	return signer
}
