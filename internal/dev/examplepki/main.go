// Examplepki writes the files that the packages' examples read: a CA, a good and a
// revoked certificate, and a CRL. They last a century, so the examples need no clock
// of their own. The keys are thrown away.
//
//	go run ./internal/dev/examplepki testdata/pki
package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"log"
	"math/big"
	"os"
	"path/filepath"
	"time"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: examplepki DIR")
	}
	if err := generate(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func generate(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	write := func(name, kind string, der []byte) error {
		return os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o644)
	}
	start := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	end := start.AddDate(100, 0, 0)
	ca := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "Example CA"}, SubjectKeyId: []byte("example"),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	good := &x509.Certificate{SerialNumber: big.NewInt(2), Subject: pkix.Name{CommonName: "good.example.com"}}
	revoked := &x509.Certificate{SerialNumber: big.NewInt(3), Subject: pkix.Name{CommonName: "revoked.example.com"}}

	caKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	leafKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	for name, c := range map[string]*x509.Certificate{"ca.pem": ca, "good.pem": good, "revoked.pem": revoked} {
		c.NotBefore, c.NotAfter = start, end
		key := leafKey
		if c.IsCA {
			key = caKey
		}
		der, err := x509.CreateCertificate(rand.Reader, c, ca, key.Public(), caKey)
		if err != nil {
			return err
		}
		if err := write(name, "CERTIFICATE", der); err != nil {
			return err
		}
	}
	revokedAt := start.AddDate(0, 1, 0)
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: revokedAt, NextUpdate: end,
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: revoked.SerialNumber, RevocationTime: revokedAt, ReasonCode: 1}},
	}, ca, caKey)
	if err != nil {
		return err
	}
	return write("ca.crl", "X509 CRL", der)
}
