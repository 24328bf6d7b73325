// Package simpki simulates certificate authorities, for the demo and for tests.
// It signs with the standard library, so it shares no code with what reads its
// output. It panics on failure, which only a bug can cause.
package simpki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// Day is 24 hours.
const Day = 24 * time.Hour

// Some RFC 5280 reason codes.
const (
	KeyCompromise = 1
	Superseded    = 4
	Hold          = 6
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A Certificate is an issued certificate and its present state.
type Certificate struct {
	DER                 []byte
	Serial              formats.Serial
	NotBefore, NotAfter time.Time
	CA                  *CA

	RevokedAt time.Time // zero unless it is revoked or on hold
	Reason    int
}

// Revoke revokes the certificate, or puts it on hold.
func (c *Certificate) Revoke(at time.Time, reason int) { c.RevokedAt, c.Reason = at, reason }

// Restore lifts a hold. After any other reason it is a CA's mistake.
func (c *Certificate) Restore() { c.RevokedAt, c.Reason = time.Time{}, 0 }

// Revoked reports whether it is revoked or on hold.
func (c *Certificate) Revoked() bool { return !c.RevokedAt.IsZero() }

func (c *Certificate) number() *big.Int { return new(big.Int).SetBytes([]byte(c.Serial)) }

// PEM encodes certificates.
func PEM(certificates ...*Certificate) (out []byte) {
	for _, c := range certificates {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.DER})...)
	}
	return out
}

// A CA issues and revokes certificates. Only Issue is safe for concurrent use.
type CA struct {
	Name   string
	Self   *Certificate
	Issuer formats.Issuer
	Issued []*Certificate

	key     crypto.Signer
	leafKey crypto.Signer // shared by all its leaves
	parsed  *x509.Certificate
	mu      sync.Mutex
	count   int64 // of certificates and CRLs

	principal *CA // of a delegate, which shares its count
}

// NewCA returns a CA that is valid for ten years around at. Without a parent it
// is a root.
func NewCA(name string, parent *CA, at time.Time) *CA {
	return newCA(name, newKey(), parent, at)
}

// NewRSACA is like NewCA, with an RSA key of 2,048 bits.
func NewRSACA(name string, parent *CA, at time.Time) *CA {
	return newCA(name, must(rsa.GenerateKey(rand.Reader, 2048)), parent, at)
}

// NewFixedCA returns a root whose key follows from its name, for tests whose data
// depends on the key.
func NewFixedCA(name string, at time.Time) *CA {
	secret := formats.Sum([]byte(name))
	return newCA(name, must(ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:])), nil, at)
}

func newKey() crypto.Signer { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// Renamed returns a root with the same key and another name. It issues the same
// serials as ca, in the same order.
func (ca *CA) Renamed(name string, at time.Time) *CA { return newCA(name, ca.key, nil, at) }

func newCA(name string, key crypto.Signer, parent *CA, at time.Time) *CA {
	ca := &CA{Name: name, key: key, leafKey: newKey(), Issuer: sha256.Sum256(must(x509.MarshalPKIXPublicKey(key.Public())))}
	ca.parsed = &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: at.Add(-365 * Day), NotAfter: at.Add(9 * 365 * Day),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign | x509.KeyUsageDigitalSignature,
	}
	if parent == nil {
		parent = ca
	}
	ca.Self = parent.sign(ca.parsed, key.Public())
	ca.parsed = must(x509.ParseCertificate(ca.Self.DER))
	return ca
}

// KeyPEM returns the CA's private key, for another program to sign with.
func (ca *CA) KeyPEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(ca.key))})
}

func (ca *CA) next() int64 {
	if ca.principal != nil {
		return ca.principal.next()
	}
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.count++
	return ca.count
}

func (ca *CA) sign(template *x509.Certificate, key crypto.PublicKey) *Certificate {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d", ca.Issuer, ca.next()))
	sum[0] = sum[0]%127 + 1
	c := &Certificate{Serial: formats.Serial(sum[:16]), CA: ca, NotBefore: template.NotBefore.Truncate(time.Second), NotAfter: template.NotAfter.Truncate(time.Second)}
	template.SerialNumber = c.number()
	c.DER = must(x509.CreateCertificate(rand.Reader, template, ca.parsed, key, ca.key))
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.Issued = append(ca.Issued, c)
	return c
}

// Issue issues a server certificate.
func (ca *CA) Issue(notBefore time.Time, life time.Duration) *Certificate {
	const host = "www.example.com"
	return ca.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: host}, DNSNames: []string{host}, NotBefore: notBefore, NotAfter: notBefore.Add(life),
	}, ca.leafKey.Public())
}

// Index returns the CA's records as OpenSSL's index.txt.
func (ca *CA) Index() (out []byte) {
	const layout = "060102150405Z"
	reasons := map[int]string{KeyCompromise: ",keyCompromise", Superseded: ",superseded", Hold: ",certificateHold"}
	for _, c := range ca.Issued {
		status, revoked := "V", ""
		if c.Revoked() {
			status, revoked = "R", c.RevokedAt.UTC().Format(layout)+reasons[c.Reason]
		}
		out = fmt.Appendf(out, "%s\t%s\t%s\t%X\tunknown\t/CN=www.example.com\n", status, c.NotAfter.UTC().Format(layout), revoked, string(c.Serial))
	}
	return out
}
