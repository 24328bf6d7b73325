package publisher_test

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const day = simpki.Day

func lastLists(w *st.World) *formats.IssuerLists {
	w.T.Helper()
	r := st.Must(w.Head(w.T.Context()))(w.T).Last
	return st.Must(blob.Parse(w.T.Context(), public.Folder(w.Data.Public()), r.Lists.Full, formats.ParseLists))(w.T).Find(w.CA.Issuer)
}

func complete(w *st.World, paths ...string) *stage.Round {
	w.T.Helper()
	return w.Request(publisher.Request{Paths: paths, Complete: true})
}

func wantWarning(t *testing.T, r *stage.Round, text string) {
	t.Helper()
	if !strings.Contains(strings.Join(r.Warnings, "\n"), text) {
		t.Errorf("the warnings %q lack %q", r.Warnings, text)
	}
}

func TestCoverageByList(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	given, withheld := w.Issue(20, 10*day), w.Issue(200, 10*day)
	for _, c := range append(given[:10:10], withheld[:10]...) {
		c.Revoke(w.Now(), simpki.Superseded)
	}
	w.Publish(w.Files(simpki.PEM(w.CA.Self), simpki.PEM(given...), w.CA.CRL(w.Now(), day))...)
	db := w.Sync()
	w.Expect(db, "revoked", given[:10]...)
	w.Expect(db, "good", given[10:]...)
	w.Expect(db, "revoked", withheld[:10]...)
	w.Expect(db, "not-covered", withheld[10:]...)

	// Inputs carry over, and a repeat adds nothing.
	if r := w.Publish(w.Files(simpki.PEM(given[0], withheld[10]))...); r.Issuers[0].Certificates != 22 {
		t.Errorf("the universe has %d entries, want 22", r.Issuers[0].Certificates)
	}
	w.Expect(w.Sync(), "good", given[10], withheld[10])
	w.ExpectClean()
}

func TestCoverageByDeclaration(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	old, recent := w.Issue(300, 10*day), w.Issue(3, time.Hour)
	ahead := w.Issue(1, -5*day)[0]
	old[0].Revoke(w.Now().Add(-5*day), simpki.Superseded)
	export := w.Everything()
	declared := complete(w, export...).Issuers[0].Declared
	if want := w.Now().Add(-time.Hour); !declared.Equal(want) || lastLists(w).Covered.Len() != 4 {
		t.Fatalf("declared as of %s with %d on the list, want %s and 4", declared, lastLists(w).Covered.Len(), want)
	}
	backdated := w.Issue(100, 48*time.Hour)
	db := w.Sync()
	w.Expect(db, "revoked", old[0])
	w.Expect(db, "good", append(old[1:], recent[0], ahead)...)
	w.Expect(db, "not-covered", backdated...)

	// The same export, published again after the certificate issued ahead has
	// become valid, covers nothing new.
	w.Advance(day)
	since := w.Issue(100, 0)
	w.Advance(8 * day)
	if r := complete(w, export[0], w.Files(w.CA.CRL(w.Now(), day))[0]); !r.Issuers[0].Declared.Equal(declared) {
		t.Errorf("an old export moved the declaration to %s", r.Issuers[0].Declared)
	}
	w.Expect(w.Sync(), "not-covered", since...)

	w.Issue(1, 0)
	complete(w, w.Everything()...)
	w.Expect(w.Sync(), "good", append(since, backdated...)...)
	if n := lastLists(w).Covered.Len(); n != 1 {
		t.Errorf("the list has %d entries, want 1", n)
	}

	w.Request(publisher.Request{Withdraw: true})
	db = w.Sync()
	w.Expect(db, "good", old[1:]...)
	w.Expect(db, "not-covered", w.Issue(50, 20*day)...)
	w.ExpectClean()
}

func TestDeclarationFromAList(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	first := w.Issue(50, 20*day)
	index := w.Record()
	exported := w.Now().Add(-10 * day)
	st.Check(t, os.Chtimes(index, exported, exported))
	since := w.Issue(100, 5*day)
	publish := func() time.Time {
		return complete(w, append(w.Files(simpki.PEM(w.CA.Self), w.CA.CRL(w.Now(), day)), index)...).Issuers[0].Declared
	}
	if got := publish(); !got.Equal(exported) {
		t.Errorf("declared as of %s, want the file's date", got)
	}
	db := w.Sync()
	w.Expect(db, "good", first...)
	w.Expect(db, "not-covered", since...)

	// A copy has a new date, but no news.
	seen := w.Now()
	w.Advance(20 * day)
	st.Check(t, os.Chtimes(index, w.Now(), w.Now()))
	if got := publish(); got.After(seen) {
		t.Errorf("declared as of %s, after its entries were first seen", got)
	}
}

// A false declaration can make a certificate read revoked. It cannot hide a
// revocation, and once it is mended the deltas must be too.
func TestLeftOutOfADeclaration(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	t.Run("certificates", func(t *testing.T) { leftOut(t, simpki.PEM) })
	t.Run("rows of index.txt", func(t *testing.T) {
		leftOut(t, func(c ...*simpki.Certificate) []byte { return (&simpki.CA{Issued: c}).Index() })
	})
}

func leftOut(t *testing.T, encode func(...*simpki.Certificate) []byte) {
	w := st.New(t)
	for i, c := range w.Issue(3000, 10*day) {
		if i%3 == 0 {
			c.Revoke(w.Now().Add(-5*day), simpki.Superseded)
		}
	}
	w.Issue(1, 0)
	given := simpki.PEM(w.CA.Issued...)
	leftOut := w.Issue(200, 10*day)
	leftOut[0].Revoke(w.Now(), simpki.KeyCompromise)
	complete(w, w.Files(given, w.CA.CRL(w.Now(), day))...)
	db := w.Sync()
	w.Expect(db, "revoked", leftOut[0])
	// A few of those that read wrongly arrive, so that the delta stays small.
	late := slices.DeleteFunc(slices.Clone(leftOut[1:]), func(c *simpki.Certificate) bool { return w.Answer(db, c) != "revoked" })
	if len(late) < 3 {
		t.Fatal("certificates outside the universe do not read revoked, so the rest tests nothing")
	}
	late = late[:3]
	complete(w, w.Files(encode(late...))...)
	if db = w.Sync(); db.Info().Deltas != 1 {
		t.Fatal("the client took the full filter")
	}
	w.Expect(db, "good", late...)
	w.Expect(db, "revoked", leftOut[0])
}

func TestDamagedFileWithholdsTheDeclaration(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	lost := w.Issue(1, 10*day)[0]
	kept := w.Issue(1, 0)[0]
	st.Must(w.Write("in/lost.der", lost.DER[:len(lost.DER)-9]))(t)
	st.Must(w.Write("in/rest.pem", simpki.PEM(w.CA.Self, kept)))(t)
	r := complete(w, w.Dir+"/in", w.Files(w.CA.CRL(w.Now(), day))[0])
	wantWarning(t, r, "not declared complete")
	db := w.Sync()
	w.Expect(db, "not-covered", lost)
	w.Expect(db, "good", kept)
}

func TestExpiredInputsLeave(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	t.Run("rules 1", func(t *testing.T) { testExpiredInputsLeave(t, st.NewUnder(t, 1), 0) })
	t.Run("rules 2", func(t *testing.T) { testExpiredInputsLeave(t, st.NewUnder(t, 2), pki.Grace) })
}

func testExpiredInputsLeave(t *testing.T, w *st.World, linger time.Duration) {
	w.CA.Issue(w.Now(), day)
	if n := w.Publish(w.Everything()...).Issuers[0].Certificates; n != 2 {
		t.Fatalf("%d entries", n)
	}
	w.Advance(2*day + linger)
	if n := w.Publish().Issuers[0].Certificates; n != 1 {
		t.Errorf("%d entries after the expiry", n)
	}
	w.Advance(10 * 365 * day)
	if r := w.Request(publisher.Request{Force: true}); len(r.Issuers) != 0 {
		t.Errorf("an expired issuer stays: %+v", r.Issuers)
	}
	w.ExpectClean()
}
