package publisher_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// withCRL publishes the CA's certificate and a new CRL, and any more contents.
func withCRL(w *st.World, more ...[]byte) *stage.Round {
	w.T.Helper()
	w.Advance(time.Minute)
	return w.Publish(w.Files(append(more, simpki.PEM(w.CA.Self), w.CA.CRL(w.Now(), 7*simpki.Day))...)...)
}

// setIssuer replaces the config's [[issuer]] for the world's CA.
func setIssuer(w *st.World, lines ...string) {
	config, _, _ := bytes.Cut(st.Must(os.ReadFile(w.Data.ConfigPath()))(w.T), []byte("\n[[issuer]]"))
	st.Check(w.T, os.WriteFile(w.Data.ConfigPath(), append(config, '\n'), 0o644))
	w.Configure(append([]string{"[[issuer]]", fmt.Sprintf("certificate = %q", w.Files(simpki.PEM(w.CA.Self))[0])}, lines...)...)
}

func TestAFinalRevocationStays(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	c := w.Issue(4, 0)
	vanished, byOCSP, held, valid := c[0], c[1], c[2], c[3]
	vanished.Revoke(w.Now(), simpki.KeyCompromise)
	held.Revoke(w.Now(), simpki.Hold)
	withCRL(w)
	byOCSP.Revoke(w.Now(), simpki.Superseded)
	response := byOCSP.OCSP(w.Now(), time.Hour)
	for _, c := range c {
		c.Restore()
	}
	withCRL(w, response)
	expect := func(r *stage.Round, coverage, others string) {
		t.Helper()
		db := w.Sync()
		w.Expect(db, "revoked", vanished, byOCSP)
		w.Expect(db, others, held, valid)
		if is := r.Issuers[0]; is.Coverage != coverage || is.CRLs != 1 || is.Revoked != 2 {
			t.Errorf("the issuer is %+v", is)
		}
	}
	w.Advance(10 * simpki.Day)
	expect(withCRL(w), "crl", "good")

	setIssuer(w, `coverage = "list"`)
	withCRL(w)
	w.Advance(10 * simpki.Day)
	expect(withCRL(w), "list", "not-covered")

	setIssuer(w, `coverage = "crl"`)
	w.Request(publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}})
	w.Expect(w.Sync(), "unknown-issuer", vanished)
	w.Advance(20 * simpki.Day)
	expect(withCRL(w), "crl", "good")
	w.ExpectClean()
}

func TestARevocationThatOnlyAnUnsealedReleaseHad(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	witness, c := w.Witness("witness", 0), w.Issue(1, 0)[0]
	withCRL(w)
	witness.Down.Store(true)
	for _, change := range []func(){func() { c.Revoke(w.Now(), simpki.KeyCompromise) }, c.Restore, func() {}} {
		change()
		w.Advance(time.Minute)
		st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Files(w.CA.CRL(w.Now(), simpki.Day))}))(t)
	}
	witness.Down.Store(false)
	var held []int
	for range 3 {
		held = append(held, withCRL(w).Issuers[0].CRLs)
		w.Expect(w.Sync(), "revoked", c)
	}
	if !slices.Equal(held, []int{2, 1, 1}) {
		t.Errorf("the releases hold %v CRLs", held)
	}
	w.ExpectClean()
}

// A folder of every CRL ever issued is given to each run.
func TestOldCRLsThatAreOfferedAgain(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	var paths []string
	c := w.Issue(5, 0)
	for i := range c {
		c[i].Revoke(w.Now(), simpki.Superseded)
		w.Advance(time.Minute)
		paths = append(paths, w.Files(w.CA.CRL(w.Now(), simpki.Day))...)
		c[i].Restore()
	}
	paths = append(paths, w.Files(simpki.PEM(w.CA.Self))...)
	for _, want := range []int{5, 1, 1, 1} {
		if got := w.Publish(paths...).Issuers[0].CRLs; got != want {
			t.Errorf("the release holds %d CRLs, want %d", got, want)
		}
		w.Expect(w.Sync(), "revoked", c...)
	}
}

func TestLifetime(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	setIssuer(w, `lifetime = "20d"`)
	short, long, cheat := w.CA.Issue(w.Now(), 20*simpki.Day), w.CA.Issue(w.Now(), 90*simpki.Day), w.CA.Issue(w.Now(), 90*simpki.Day)
	cheat.Revoke(w.Now(), simpki.KeyCompromise)
	withCRL(w)
	db := w.Sync()
	w.Expect(db, "good", short)
	w.Expect(db, "not-covered", long)
	w.Expect(db, "revoked", cheat)

	cheat.Restore()
	withCRL(w)
	w.Advance(19 * simpki.Day)
	withCRL(w)
	w.Expect(w.Sync(), "revoked", cheat)
	w.Advance(2 * simpki.Day)
	if r := withCRL(w); r.Issuers[0].Revoked != 0 {
		t.Errorf("the revocation outlives the lifetime")
	}
	for _, lines := range [][]string{{`lifetime = "100d"`}, nil} {
		setIssuer(w, lines...)
		withCRL(w)
		w.Advance(time.Minute)
		db = w.Sync()
		w.Expect(db, "not-covered", long, cheat)
		w.Expect(db, "good", w.Issue(1, 0)...)
	}
	w.ExpectClean()
}

// Under coverage by list a revocation goes only once its certificate is known to have expired.
func TestWhatAListLetsGo(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	known, unheardOf := w.CA.Issue(w.Now(), 2*simpki.Day), w.Issue(1, 0)[0]
	known.Revoke(w.Now(), simpki.KeyCompromise)
	unheardOf.Revoke(w.Now(), simpki.KeyCompromise)
	withCRL(w, simpki.PEM(known))
	unheardOf.Restore()
	for range 4 {
		w.Advance(5 * simpki.Day)
		if r := withCRL(w); r.Issuers[0].Revoked != 1 {
			t.Errorf("%d are revoked", r.Issuers[0].Revoked)
		}
		w.Expect(w.Sync(), "revoked", unheardOf)
	}
	w.ExpectClean()
}

func TestWhatAThiefSignedIsNotCarried(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for reason, want := range map[int]string{simpki.KeyCompromise: "good", simpki.Superseded: "revoked", simpki.Hold: "disputed"} {
		w := st.New(t)
		c := w.Issue(1, 0)[0]
		c.Revoke(w.Now(), simpki.KeyCompromise)
		signer := w.CA.CRLSigner(w.CA, w.Now(), c)
		w.Publish(w.Files(simpki.PEM(w.CA.Self, signer.Self), signer.CRL(w.Now(), simpki.Day))...)
		c.Restore()
		withCRL(w)
		w.Expect(w.Sync(), "revoked", c)
		signer.Self.Revoke(w.Now(), reason)
		withCRL(w)
		w.Expect(w.Sync(), want, c)
		w.ExpectClean()
	}
}

// The CA raises a reason and then drops the serial. An older response is left.
func TestTheLaterReasonStays(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`channels = ["all", "priority"]`)
	c := w.Issue(1, 0)[0]
	c.Revoke(w.Now(), simpki.Superseded)
	response := c.OCSP(w.Now(), 7*simpki.Day)
	w.Advance(time.Hour)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	withCRL(w)
	c.Restore()
	for range 3 {
		w.Advance(time.Hour)
		w.Publish(w.Files(response, w.CA.CRL(w.Now(), simpki.Day))...)
		db := st.Must(client.Update(t.Context(), t.TempDir(), client.Options{Source: w.URL, Policy: w.Policy(), Channel: "priority", Now: w.Now}))(t)
		w.Expect(db, "revoked", c)
	}
	w.ExpectClean()
}

// The new key revokes a certificate of the old one, whose own CRL then turns up.
func TestAnOlderListOfItsOwnUndoesNothing(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`coverage = "crl"`)
	next, c := simpki.NewCA(w.CA.Name, w.CA, w.Now()), w.Issue(2, 0)
	older := w.CA.CRL(w.Now(), 30*simpki.Day)
	w.Advance(time.Hour)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), next.Shard("", c, w.Now(), 30*simpki.Day))...)
	w.Expect(w.Sync(), "revoked", c[0])
	w.Advance(simpki.Day)
	w.Publish(w.Files(older)...)
	db := w.Sync()
	w.Expect(db, "disputed", c[0])
	w.Expect(db, "good", c[1])

	c[0].Restore() // the serial was that of the new key's certificate
	withCRL(w)
	w.Expect(w.Sync(), "good", c...)
	w.ExpectClean()
}

func TestAReturnWithAnOlderCRL(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(3, 0)
	held, listedAhead := c[0], c[1]
	older := w.CA.CRL(w.Now(), 30*simpki.Day)
	w.Advance(time.Hour)
	held.Revoke(w.Now(), simpki.Hold)
	newer := w.CA.CRL(w.Now(), 30*simpki.Day)
	listedAhead.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(simpki.NewCA("Another", nil, w.Now()).Self.DER, w.CA.Self.DER, newer, w.CA.CRL(w.Now().Add(simpki.Day), simpki.Day))...)
	w.Request(publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}})
	w.Publish()
	w.Publish(w.Files(w.CA.Self.DER, older)...)
	db := w.Sync()
	w.Expect(db, "disputed", held, listedAhead)
	w.Expect(db, "good", c[2])

	w.Advance(2 * simpki.Day)
	held.Restore()
	withCRL(w)
	db = w.Sync()
	w.Expect(db, "good", held)
	w.Expect(db, "revoked", listedAhead)
}
