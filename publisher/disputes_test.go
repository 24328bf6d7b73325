package publisher_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// unsupported returns a CRL or response that claims an algorithm which nobody has.
func unsupported(der []byte) []byte {
	return bytes.ReplaceAll(der, []byte("\x2a\x86\x48\xce\x3d\x04\x03\x02"), []byte("\x2a\x86\x48\xce\x3d\x04\x03\x7f"))
}

// disputed returns a world with a fresh CRL that lists nothing, and two
// certificates, of which the first has just been revoked.
func disputed(t *testing.T) (w *st.World, listed, other *simpki.Certificate, old []byte) {
	w = st.New(t)
	c := w.Issue(2, 0)
	old = w.CA.CRL(w.Now(), 7*simpki.Day)
	w.Publish(w.Files(simpki.PEM(w.CA.Self), old)...)
	w.Advance(time.Hour)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	return w, c[0], c[1], old
}

func TestANewerInputThatCannotBeUsed(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for name, input := range map[string]func(*st.World, *simpki.Certificate) []byte{
		"unverified CRL":      func(w *st.World, _ *simpki.Certificate) []byte { return unsupported(w.CA.CRL(w.Now(), simpki.Day)) },
		"unverified response": func(w *st.World, c *simpki.Certificate) []byte { return unsupported(c.OCSP(w.Now(), simpki.Day)) },
		"future CRL":          func(w *st.World, _ *simpki.Certificate) []byte { return w.CA.CRL(w.Now().Add(2*time.Hour), simpki.Day) },
		"future response":     func(w *st.World, c *simpki.Certificate) []byte { return c.OCSP(w.Now().Add(2*time.Hour), simpki.Day) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, listed, other, old := disputed(t)
			wantWarning(t, w.Publish(w.Files(input(w, listed))...), "cannot be used: they read unknown")
			// Neither time nor the older CRL from another source ends that.
			for _, paths := range [][]string{nil, w.Files(old)} {
				w.Advance(3 * time.Hour)
				w.Publish(paths...)
				db := w.Sync()
				w.Expect(db, "disputed", listed)
				w.Expect(db, "good", other)
			}
			listed.Restore()
			if r := withCRL(w); len(r.Issuers[0].Gaps) > 0 {
				t.Errorf("after a newer CRL there are the gaps %v", r.Issuers[0].Gaps)
			}
			w.Expect(w.Sync(), "good", listed)
			w.ExpectClean()
		})
	}
}

func TestASourceThatServesAVerifiedInputAgain(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, verified := range []bool{false, true} {
		w, listed, _, old := disputed(t)
		web := st.NewWeb(t)
		crl := w.CA.CRL(w.Now().Add(10*simpki.Day), simpki.Day)
		if !verified {
			crl = unsupported(crl)
		}
		setIssuer(w, fmt.Sprintf("crls = [%q]", web.Put("ca.crl", crl)))
		for range 2 {
			w.Publish()
			w.Expect(w.Sync(), "disputed", listed)
		}
		web.Put("ca.crl", old)
		w.Publish()
		// What the CA did sign is not undone by something older.
		w.Expect(w.Sync(), map[bool]string{false: "good", true: "disputed"}[verified], listed)
	}
}

func TestUnusableInputsThatDisputeNothing(t *testing.T) {
	t.Parallel()
	w, listed, _, _ := disputed(t)
	older, forged := unsupported(w.CA.CRL(w.Now().Add(-simpki.Day), 7*simpki.Day)), w.CA.CRL(w.Now(), simpki.Day)
	forged[len(forged)-1] ^= 1
	if r := w.Publish(w.Files(older, forged)...); len(r.Skipped) != 2 {
		t.Errorf("skipped %v", r.Skipped)
	}
	w.Expect(w.Sync(), "good", listed)
}

// respelled returns a certificate or CRL of ca's with some bytes replaced, and signed again.
func respelled(t *testing.T, ca *simpki.CA, der []byte, from, to formats.Serial) []byte {
	var signed struct {
		TBS, Algorithm asn1.RawValue
		Signature      asn1.BitString
	}
	st.Must(asn1.Unmarshal(der, &signed))(t)
	signed.TBS.FullBytes = bytes.Replace(signed.TBS.FullBytes, []byte(from), []byte(to), 1)
	block, _ := pem.Decode(ca.KeyPEM())
	sum := sha256.Sum256(signed.TBS.FullBytes)
	signature := st.Must(st.Must(x509.ParsePKCS8PrivateKey(block.Bytes))(t).(crypto.Signer).Sign(rand.Reader, sum[:], crypto.SHA256))(t)
	signed.Signature = asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}
	return st.Must(asn1.Marshal(signed))(t)
}

func TestSerialsThatTheTwoSidesSpellDifferently(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	digits := func(n int) formats.Serial { return formats.Serial(strings.Repeat("\x5a", n)) }
	cases := []struct {
		certificate, crl formats.Serial
		want             string
	}{
		{"\x00\x01" + digits(14), "\x01" + digits(14), "revoked"},
		{"\x02" + digits(15), "\x00\x02" + digits(15), "revoked"},
		{"\x00\x00\x03" + digits(13), "\x00\x03" + digits(13), "revoked"},
		{"\x00\x04" + digits(14), "\x00\x04" + digits(14), "revoked"},
		{"\x85" + digits(15), "\x85" + digits(15), "revoked"},
		{"\x00\x86" + digits(14), "\x86" + digits(14), "disputed"},
		{"\x87" + digits(15), "\x00\x87" + digits(15), "disputed"},
	}
	for _, c := range []struct {
		rules    uint64
		coverage string
	}{{2, "crl"}, {2, "list"}, {2, "declaration"}, {1, "list"}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			w := st.NewUnder(t, c.rules)
			valid, odd := w.Issue(40, 10*simpki.Day), w.Issue(len(cases), 10*simpki.Day)
			var entries []*simpki.Certificate
			for i, spelling := range cases {
				odd[i].DER = respelled(t, w.CA, odd[i].DER, odd[i].Serial, spelling.certificate)
				standIn := formats.Serial(rune(0x10+i)) + digits(len(spelling.crl)-1)
				entries = append(entries, &simpki.Certificate{Serial: standIn, NotAfter: odd[i].NotAfter, RevokedAt: w.Now().Add(-5 * simpki.Day)})
			}
			crl := w.CA.Shard("", entries, w.Now(), simpki.Day)
			for i, spelling := range cases {
				crl = respelled(t, w.CA, crl, entries[i].Serial, spelling.crl)
			}
			contents := [][]byte{simpki.PEM(w.CA.Self), crl}
			if w.Issue(1, 0); c.coverage != "crl" {
				contents = append(contents, simpki.PEM(w.CA.Issued...))
			}
			w.Request(publisher.Request{Paths: w.Files(contents...), Complete: c.coverage == "declaration"})
			db := w.Sync()
			w.Expect(db, "good", valid...)
			for i, spelling := range cases {
				if got := w.Answer(db, odd[i]); got != spelling.want {
					t.Errorf("serial %s, listed as %s, reads %s", spelling.certificate, spelling.crl, got)
				}
			}
			w.ExpectClean()
		})
	}
}

func TestOwnCRLsOnly(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		w := st.NewUnder(t, rules)
		next := simpki.NewCA(w.CA.Name, w.CA, w.Now())
		c := w.Issue(2, 0)
		c[1].Revoke(w.Now(), simpki.KeyCompromise)
		crl := next.Shard("", c, w.Now(), simpki.Day)
		wantWarning(t, w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crl)...), "set own_crls_only = true")
		db := w.Sync()
		w.Expect(db, "good", c[0])
		w.Expect(db, "revoked", c[1])

		setIssuer(w, "own_crls_only = true")
		wantWarning(t, w.Publish(w.Files(crl)...), "since that key has own_crls_only")
		db = w.Sync()
		w.Expect(db, "gap", c[0])
		w.Expect(db, map[uint64]string{1: "gap", 2: "disputed"}[rules], c[1])

		c[1].Restore()
		withCRL(w)
		w.Expect(w.Sync(), "good", c...)
	}
}

func TestAResponseCountsWithoutItsSpelling(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.CA.Renamed(strings.ToLower(w.CA.Name), w.Now()).Issue(w.Now(), simpki.Day)
	withCRL(w)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	st.Must(w.Forge(t.Context(), stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
		in.ByIssuer[w.CA.Issuer].Packs = []formats.Ref{blobs.Put(formats.Pack{c.OCSP(w.Now(), simpki.Day)}.Marshal())}
		return nil
	}}))(t)
	w.Expect(w.Sync(), "revoked", c)
}
