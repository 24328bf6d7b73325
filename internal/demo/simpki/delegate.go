package simpki

import (
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"
)

// Delegate certifies a new key to sign the CA's own CRLs, with Shard and Delta.
// They are numbered in the CA's sequence.
func (ca *CA) Delegate(at time.Time) *CA {
	return ca.delegate(at, &x509.Certificate{Subject: pkix.Name{CommonName: ca.Name}, KeyUsage: x509.KeyUsageCRLSign})
}

// Responder certifies a new key to sign the CA's OCSP responses, with Respond.
func (ca *CA) Responder(at time.Time) *CA {
	return ca.delegate(at, &x509.Certificate{
		Subject:  pkix.Name{CommonName: ca.Name + " OCSP"},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageOCSPSigning},
	})
}

func (ca *CA) delegate(at time.Time, template *x509.Certificate) *CA {
	signer := &CA{Name: template.Subject.CommonName, key: newKey(), principal: ca}
	id := sha256.Sum256(must(x509.MarshalPKIXPublicKey(signer.key.Public())))
	template.SubjectKeyId = id[:20]
	template.NotBefore, template.NotAfter = at, at.Add(365*Day)
	template.BasicConstraintsValid = true
	signer.Self = ca.sign(template, signer.key.Public())
	signer.parsed = must(x509.ParseCertificate(signer.Self.DER))
	return signer
}
