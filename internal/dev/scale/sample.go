//go:build linux

package main

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"math/big"
	mathrand "math/rand/v2"
	"slices"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
)

// sample returns up to n unexpired certificates that CT covers. Random ones would
// nearly all be good, old and of the largest issuer, so it draws in turn: any, one
// of the last day, one that is or will be revoked, and one revoked in the last day.
func (w *world) sample(n int) (sample []certificate) {
	now := w.Now().Unix()
	rng := mathrand.New(mathrand.NewPCG(uint64(now), 0))
	for i := range n {
		is := w.issuers[1+rng.IntN(1+rng.IntN(len(w.issuers)-1))>>rng.IntN(10)]
		s := is.streams[rng.IntN(len(is.streams))]
		first, end := s.before(now-s.life+1), s.before(now-hour)
		if i%4 == 1 {
			first = s.before(now - day)
		}
		for try := 0; try < 1000 && first < end; try++ {
			c := certificate{s, first + rng.Int64N(end-first)}
			if i%4 >= 2 {
				c.n -= c.n % s.period
			}
			if c.n >= first && (i%4 != 3 || now-day < c.revokedAt() && c.revokedAt() <= now) {
				sample = append(sample, c)
				break
			}
		}
	}
	return sample
}

// checkAnswers issues the certificates for real, and holds each database's answers
// to the model's. It returns how many of them are revoked.
func (w *world) checkAnswers(sample []certificate, dbs ...*client.DB) (revoked int, err error) {
	for _, c := range sample {
		der, err := w.issue(c)
		if err != nil {
			return 0, err
		}
		want := client.Good
		if c.revokedAt() <= w.Now().Unix() {
			want, revoked = client.Revoked, revoked+1
		}
		for _, db := range dbs {
			a, err := db.CheckDER(w.Now(), der, c.issuer.Self.DER)
			if err != nil {
				return 0, err
			}
			if a.Status != want {
				return 0, fmt.Errorf("serial %s of %s is %s, and the %s says %s: %s", c.serial(), c.issuer.Name, want, db.Info().Format, a.Status, a.Detail)
			}
		}
	}
	return revoked, nil
}

// issue signs a certificate. Its SCT has no signature, which is for TLS to check.
func (w *world) issue(c certificate) ([]byte, error) {
	block, _ := pem.Decode(c.issuer.KeyPEM())
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	key, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("the key of %s cannot sign: %w", c.issuer.Name, err)
	}
	parent, err := x509.ParseCertificate(c.issuer.Self.DER)
	if err != nil {
		return nil, err
	}
	id := formats.Sum(w.log.spki)
	sct := slices.Concat([]byte{0}, id[:], binary.BigEndian.AppendUint64(nil, uint64(c.issued())*1000), []byte{0, 0, 4, 3, 0, 1, 0})
	list, err := asn1.Marshal(append([]byte{0, byte(len(sct) + 2), 0, byte(len(sct))}, sct...))
	if err != nil {
		return nil, err
	}
	return x509.CreateCertificate(rand.Reader, &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(c.appendSerial(nil)), NotBefore: timeOf(c.issued()), NotAfter: timeOf(c.expiry()),
		DNSNames: []string{"www.example.com"}, CRLDistributionPoints: []string{w.crlURL(c.issuer, c.crl())},
		ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 11129, 2, 4, 2}, Value: list}},
	}, parent, key.Public(), key)
}
