package pki

import (
	"bytes"
	"crypto/x509"
	"math/big"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/limelite-pki/limelite/formats"
)

func checkInert(t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
			t.Errorf("text is not inert: %q", text)
		}
	}
}

// forge makes a signature pass, so that mutated inputs reach the rules.
func (s *signed) forge(p *party) {
	key := formats.Digest(p.key())
	s.verifiedBy.Store(&key)
}

func FuzzParseCertificate(f *testing.F) {
	ca := newRoot("CA")
	crl := ca.crl(since(1), shard("a:1"))
	f.Add(ca.cert.Raw)
	f.Add(ca.certify(ca).cert.Raw)
	f.Add(ca.leaf(pointAt("a:1"), forOCSP(), usage(usageCRLSign), sctList(make([]byte, 47))).Raw)
	f.Add(ca.leaf(points(seq(encode(constructed, encode(constructed+1, commonName("x"))), crlIssuer(ca.name)))).Raw)
	f.Fuzz(func(t *testing.T, der []byte) {
		c, err := ParseCertificate(der)
		if err != nil {
			checkInert(t, err.Error())
			return
		}
		checkInert(t, c.Subject.String(), c.Issuer.Short())
		if std, err := x509.ParseCertificate(der); err == nil {
			if new(big.Int).SetBytes([]byte(c.Serial)).Cmp(std.SerialNumber) != 0 || !std.NotAfter.Equal(c.NotAfter) || !bytes.Equal(std.RawIssuer, c.Issuer) {
				t.Errorf("crypto/x509 reads serial %x until %v", std.SerialNumber, std.NotAfter)
			}
		}
		if normal := Name(c.Subject.normal()); normal.Digest() != c.Subject.Digest() {
			t.Errorf("the normal form %x is not normal", []byte(normal))
		}
		c.forge(ca)
		publish(t, epoch, poolOf(ca, c, crl)).answer(c)
		c.CRLURLs()
		c.OCSPURLs()
	})
}

func FuzzParseCRL(f *testing.F) {
	ca := newRoot("CA")
	other := ca.crl(since(2), number(1), listed("\x01", ReasonHold))
	f.Add(ca.crlDER(period{from: epoch}))
	f.Add(ca.crlDER(since(1), number(2), deltaOf(1), listed("\x01", reasonRemove), listed("\x02", 1)))
	f.Add(ca.crlDER(since(1), issuingPoint(fullName(uri("a:1")), bitString(primitive+fieldReasons, 6), isTrue(fieldIndirect)),
		listed("\x01", 0, entryFor(name("Other"))), listed("\x02", 0, entryFor(ca.name))))
	f.Fuzz(func(t *testing.T, der []byte) {
		c, err := ParseCRL(der)
		if err != nil {
			checkInert(t, err.Error())
			return
		}
		if std, err := x509.ParseRevocationList(der); err == nil && c.defect == "" && len(std.RevokedCertificateEntries) != c.Len() {
			t.Errorf("crypto/x509 reads %d entries, not %d", len(std.RevokedCertificateEntries), c.Len())
		}
		c.forge(ca)
		publish(t, epoch, poolOf(ca, c, other))
	})
}

func FuzzParseResponse(f *testing.F) {
	ca := newRoot("CA")
	responder := ca.certify(newParty("Responder", "Responder"), forOCSP())
	f.Add(seq(encode(tagEnumerated, []byte{6})))
	f.Add(responder.respond(ca.single("\x01", isUnknown(), period{from: epoch})).Raw)
	f.Add(ca.responseDER(reply{byName: true, extensions: [][]byte{ext(oidOCSPNonce, nil)}, singles: [][]byte{
		ca.single("\x01", isGood(), since(1)), ca.single("\x01", isRevoked(ReasonHold), since(2), ext(oidPrivate, nil)),
	}}))
	f.Fuzz(func(t *testing.T, der []byte) {
		r, err := ParseResponse(der)
		if err != nil {
			checkInert(t, err.Error())
			return
		}
		r.forge(ca)
		publish(t, epoch, poolOf(ca, r))
	})
}

// FuzzPlainTime compares the fast path with time.Parse.
func FuzzPlainTime(f *testing.F) {
	for _, seed := range []string{"20240229235959Z", "21000229000000Z", "20240100000000Z", "20240131240000Z", "00000101000000Z"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := time.Parse("20060102150405Z", text)
		if got, ok := parsePlainTime([]byte(text)); ok != (err == nil && len(text) == 15) || ok && !got.Equal(want) {
			t.Errorf("got %v, %t; want %v, %v", got, ok, want, err)
		}
	})
}
