package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func (w audited) check(status int, chain ...*simpki.Certificate) string {
	w.T.Helper()
	return w.do(status, "check", "--db", filepath.Join(w.Dir, "db"), w.Files(simpki.PEM(chain...))[0])
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

func TestAnswerText(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	w.Sync()
	w.Advance(3 * time.Hour)
	want := `good - Test CA has not revoked it
  certificate  www.example.com, serial ` + c.Serial.String() + `
  release      1 of test.example/revocations, as of 2025-03-01T12:00:00Z, 3 hours ago
  trust        only the log's key vouches for this: not signed by its CA, or by any witness or cosigner
`
	if got := w.check(0, c, w.CA.Self); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
	wantText(t, w.check(0, c), "the CAs above it were not checked")
	// The CA's good must never pass for that of a certificate after it.
	paths := w.Files(simpki.PEM(w.CA.Self), simpki.PEM(c), simpki.PEM(c, w.CA.Self))
	db := filepath.Join(w.Dir, "db")
	wantText(t, w.check(2, w.CA.Self, c), "put the certificate to check first")
	wantText(t, w.do(2, "check", "--db", db, paths[0], paths[1]), "put it first")
	wantText(t, w.do(0, "check", "--db", db, paths[0], paths[2]), "this answer is about a CA")
	wantText(t, w.check(3, w.Issue(1, 0)...), "unknown (not-covered) - ", "  next         if it is new")
	wantText(t, w.do(0, "status", "--db", filepath.Join(w.Dir, "db")), "fresh until 2025-03-04T12:00:00Z, in 3 days", "3 hours ago", "the log's key alone")
	w.Advance(3 * simpki.Day)
	wantText(t, w.check(3, c), "unknown (stale) - ", "  next         run limelite update")
}

// TestVouchers has a witness miss the release of the full filter, on which a good
// rests and a revocation in the delta does not.
func TestVouchers(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := audited{st.New(t)}
	c := w.Issue(2000, 0)
	for _, c := range c[2:1000] {
		c.Revoke(w.Now(), simpki.Superseded)
	}
	w.Witness("steady", 1)
	late := w.Witness("late", 1)
	w.OwnCA()
	late.Down.Store(true)
	w.Publish(w.Everything()...)
	w.Sync()
	wantText(t, w.do(0, "status", "--db", filepath.Join(w.Dir, "db")), "signed by    steady (witness), ca (ca)\n", "not by       late (witness)\n")
	late.Down.Store(false)
	w.Advance(time.Hour)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	if deltas := w.Sync().Info().Deltas; deltas != 1 {
		t.Fatalf("the database has %d deltas", deltas)
	}
	wantText(t, w.check(0, c[0]), "signed by its CA ca\n", "cosigners    steady (witness), ca (ca)\n", "witnesses    steady, late\n")
	wantText(t, w.check(1, c[1]), "cosigners    steady (witness), late (witness), ca (ca)\n")

	var got explained
	st.Check(t, json.Unmarshal([]byte(w.do(0, "check", "--json", "--db", filepath.Join(w.Dir, "db"), w.Files(c[0].DER)[0])), &got))
	if v := got.VouchedBy; got.Status != client.Good || got.Release != 2 || got.OldestRelease != 1 || v.Origin != st.Origin || len(v.Cosigners) != 2 || len(v.Witnesses) != 2 {
		t.Errorf("in JSON: %+v", got)
	}
}

// TestAmbiguousIssuer publishes the second key under which an ECDSA signature
// verifies, with the name of the true issuer.
func TestAmbiguousIssuer(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	c := w.Issue(1, 0)[0]
	leaf, ca := st.Must(x509.ParseCertificate(c.DER))(t), st.Must(x509.ParseCertificate(w.CA.Self.DER))(t)
	var signature struct{ R, S *big.Int }
	st.Must(asn1.Unmarshal(leaf.Signature, &signature))(t)

	// If d is the true key and z the digest, -d - 2z/r gives the point -R.
	curve, digest := elliptic.P256(), sha256.Sum256(leaf.RawTBSCertificate)
	block, _ := pem.Decode(w.CA.KeyPEM())
	key := st.Must(x509.ParsePKCS8PrivateKey(block.Bytes))(t).(*ecdsa.PrivateKey)
	n := curve.Params().N
	d := new(big.Int).ModInverse(signature.R, n)
	d.Mul(d, new(big.Int).SetBytes(digest[:])).Lsh(d, 1).Add(d, new(big.Int).SetBytes(st.Must(key.Bytes())(t))).Neg(d).Mod(d, n)
	second := st.Must(ecdsa.ParseRawPrivateKey(curve, d.FillBytes(make([]byte, 32))))(t)
	ca.PublicKey, ca.SubjectKeyId = second.Public(), nil
	twin := st.Must(x509.CreateCertificate(rand.Reader, ca, ca, second.Public(), second))(t)

	w.Publish(w.Everything()...)
	w.Publish(w.Files(twin)...)
	w.Sync()
	wantText(t, w.check(3, c), "unknown (unknown-issuer) - its signature verifies under 2 issuers")
	w.check(0, c, w.CA.Self)
}
