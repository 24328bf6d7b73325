package simpki

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"slices"
	"time"
)

// CRL returns a CRL of the revoked certificates that have not expired.
func (ca *CA) CRL(at time.Time, life time.Duration) []byte { return ca.Shard("", ca.Issued, at, life) }

// Shard is like CRL, but speaks only of the given certificates. It names url,
// unless that is empty, as its issuing distribution point.
func (ca *CA) Shard(url string, certificates []*Certificate, at time.Time, life time.Duration) []byte {
	list := ca.list(certificates, at, life)
	if url != "" {
		tagged := func(tag int, compound bool, body []byte) []byte {
			return must(asn1.Marshal(asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: tag, IsCompound: compound, Bytes: body}))
		}
		point := tagged(0, true, tagged(0, true, tagged(6, false, []byte(url))))
		list.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 28}, Critical: true, Value: must(asn1.Marshal([]asn1.RawValue{{FullBytes: point}}))}}
	}
	return must(x509.CreateRevocationList(rand.Reader, list, ca.parsed, ca.key))
}

// Delta returns a delta CRL, with what has changed among the certificates since
// the complete CRL base.
func (ca *CA) Delta(base []byte, certificates []*Certificate, at time.Time, life time.Duration) []byte {
	const removeFromCRL = 8
	old := must(x509.ParseRevocationList(base))
	was := map[string]int{}
	for _, e := range old.RevokedCertificateEntries {
		was[e.SerialNumber.String()] = e.ReasonCode
	}
	list := ca.list(certificates, at, life)
	list.RevokedCertificateEntries = slices.DeleteFunc(list.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool {
		reason, listed := was[e.SerialNumber.String()]
		return listed && reason == e.ReasonCode
	})
	for _, c := range certificates {
		if was[c.number().String()] == Hold && !c.Revoked() {
			list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: c.number(), RevocationTime: at, ReasonCode: removeFromCRL})
		}
	}
	list.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 27}, Critical: true, Value: must(asn1.Marshal(old.Number))}}
	return must(x509.CreateRevocationList(rand.Reader, list, ca.parsed, ca.key))
}

func (ca *CA) list(certificates []*Certificate, at time.Time, life time.Duration) *x509.RevocationList {
	list := &x509.RevocationList{Number: big.NewInt(ca.next()), ThisUpdate: at, NextUpdate: at.Add(life)}
	for _, c := range certificates {
		if c.Revoked() && !c.NotAfter.Before(at) {
			list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: c.number(), RevocationTime: c.RevokedAt, ReasonCode: c.Reason})
		}
	}
	return list
}
