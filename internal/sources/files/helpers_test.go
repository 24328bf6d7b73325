package files

import (
	"bytes"
	"compress/gzip"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) || text.Printable(err.Error()) != err.Error() {
			t.Errorf("error = %v, want one printable line with %q", err, part)
		}
	}
}

// A testCA signs with Ed25519, so what it makes is the same on every run.
type testCA struct {
	t    testing.TB
	key  ed25519.PrivateKey
	cert *x509.Certificate
}

func expiry() time.Time { return time.Date(2030, 1, 2, 15, 4, 5, 0, time.UTC) }

func newCA(t testing.TB, name, seed string) *testCA {
	t.Helper()
	sum := sha256.Sum256([]byte(name + seed))
	ca := &testCA{t: t, key: ed25519.NewKeyFromSeed(sum[:])}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(0x7777), Subject: pkix.Name{CommonName: name, Organization: []string{"Example, Inc."}},
		NotBefore: expiry().AddDate(-10, 0, 0), NotAfter: expiry().AddDate(10, 0, 0),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	der, err := x509.CreateCertificate(nil, template, template, ca.key.Public(), ca.key)
	check(t, err)
	ca.cert, err = x509.ParseCertificate(der)
	check(t, err)
	return ca
}

func (ca *testCA) issuer() formats.Issuer { return sha256.Sum256(ca.cert.RawSubjectPublicKeyInfo) }

func (ca *testCA) pem() string { return armor("CERTIFICATE", string(ca.cert.Raw)) }

func (ca *testCA) leaf(serial int64, notAfter time.Time) string {
	der, err := x509.CreateCertificate(nil, &x509.Certificate{
		SerialNumber: big.NewInt(serial), Subject: pkix.Name{CommonName: "leaf"},
		NotBefore: notAfter.AddDate(-1, 0, 0), NotAfter: notAfter,
	}, ca.cert, ed25519.PublicKey(make([]byte, ed25519.PublicKeySize)), ca.key)
	check(ca.t, err)
	return string(der)
}

func (ca *testCA) crl() string {
	der, err := x509.CreateRevocationList(nil, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: expiry().AddDate(-1, 0, 0), NextUpdate: expiry(),
	}, ca.cert, ca.key)
	check(ca.t, err)
	return string(der)
}

func (ca *testCA) privateKey() string {
	der, err := x509.MarshalPKCS8PrivateKey(ca.key)
	check(ca.t, err)
	return string(der)
}

func (ca *testCA) request() string {
	der, err := x509.CreateCertificateRequest(nil, &x509.CertificateRequest{Subject: ca.cert.Subject}, ca.key)
	check(ca.t, err)
	return string(der)
}

// tryLater is the shortest OCSP response.
const tryLater = "\x30\x03\x0a\x01\x03"

func armor(label, der string) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: []byte(der)}))
}

func definite(tag byte, body string) string {
	return string(binary.BigEndian.AppendUint16([]byte{tag, 0x82}, uint16(len(body)))) + body
}

func indefinite(tag byte, body string) string { return string([]byte{tag, 0x80}) + body + "\x00\x00" }

func pkcs7(wrap func(byte, string) string, certificates, crls string) string {
	const oid = "\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07"
	signed := "\x02\x01\x01\x31\x00" + wrap(0x30, oid+"\x01") + wrap(0xa0, certificates) + wrap(0xa1, crls) + "\x31\x00"
	return wrap(0x30, oid+"\x02"+wrap(0xa0, wrap(0x30, signed)))
}

func gzipped(t testing.TB, s string) string {
	t.Helper()
	var b bytes.Buffer
	z, err := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	check(t, err)
	_, err = z.Write([]byte(s))
	check(t, err)
	check(t, z.Close())
	return b.String()
}

// powerShell returns s as Windows PowerShell writes text.
func powerShell(s string) string {
	var b []byte
	for _, u := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(s, "\n", "\r\n"))) {
		b = binary.LittleEndian.AppendUint16(b, u)
	}
	return string(b)
}

// tree writes files, by slash-separated path, into a new folder.
func tree(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, filepath.FromSlash(name))
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(content), 0o600))
	}
	return dir
}

func read(t testing.TB, paths ...string) *Set {
	t.Helper()
	s, err := Read(t.Context(), paths...)
	check(t, err)
	return s
}

// summary lists the serials of the certificates, and a word for each other part of s.
func summary(s *Set) string {
	var words []string
	for _, c := range s.Certificates {
		words = append(words, c.Serial.String())
	}
	for range s.CRLs {
		words = append(words, "crl")
	}
	for range s.Responses {
		words = append(words, "ocsp")
	}
	for range s.Lists {
		words = append(words, "list")
	}
	for _, skip := range s.Skipped {
		words = append(words, map[bool]string{false: "skip", true: "damaged"}[skip.Damaged])
	}
	return strings.Join(words, " ")
}

// rows prints each entry of l, with only the fields that are set.
func rows(t testing.TB, l List) string {
	t.Helper()
	const layout = "2006-01-02T15:04:05"
	var lines []string
	for e, err := range l.Entries {
		check(t, err)
		line := e.Serial.String()
		if e.Approximate {
			line += " <=" + e.NotAfter.Format(layout)
		} else if !e.NotAfter.IsZero() {
			line += " " + e.NotAfter.Format(layout)
		}
		if !e.NotBefore.IsZero() {
			line += " from " + e.NotBefore.Format(layout)
		}
		if e.Status != Unstated {
			line += " " + e.Status.String()
		}
		if !e.RevokedAt.IsZero() {
			line += " at " + e.RevokedAt.Format(layout)
		}
		if e.Reason != 0 {
			line += fmt.Sprint(" for ", e.Reason)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// wantRows checks that content is one list with the given rows.
func wantRows(t *testing.T, name, content, want string) {
	t.Helper()
	s, err := Decode(name, []byte(content))
	if err != nil || summary(s) != "list" {
		t.Errorf("%q is not one list: %v", content, err)
	} else if got := rows(t, s.Lists[0]); got != want {
		t.Errorf("%q has the rows\n%s\nwant\n%s", content, got, want)
	}
}

// wantRefused checks that content yields nothing, and withholds completeness.
func wantRefused(t *testing.T, name, content string, parts ...string) {
	t.Helper()
	_, err := Decode(name, []byte(content))
	wantError(t, err, parts...)
	if s := read(t, tree(t, map[string]string{name: content})); summary(s) != "damaged" {
		t.Errorf("%q in a folder gives %q, want damaged", content, summary(s))
	}
}
