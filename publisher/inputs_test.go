package publisher_test

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func gapCodes(r *stage.Round) string {
	var codes []string
	for _, g := range r.Issuers[0].Gaps {
		codes = append(codes, string(g.Code))
	}
	return strings.Join(codes, " ")
}

func TestGapsOpenAndClose(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	c := w.Issue(2, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	forged := w.CA.CRL(w.Now(), day)
	forged[len(forged)-1] ^= 1
	for _, step := range []struct {
		wait          time.Duration
		files         func() [][]byte
		gaps          string
		first, second string
	}{
		{0, func() [][]byte { return [][]byte{simpki.PEM(w.CA.Issued...)} }, "no-crl", "gap", "gap"},
		{0, func() [][]byte { return [][]byte{forged} }, "no-crl bad-signature", "gap", "gap"},
		{0, func() [][]byte { return [][]byte{w.CA.CRL(w.Now().Add(day), day)} }, "no-crl disputed future-input", "gap", "disputed"},
		{0, func() [][]byte { return [][]byte{w.CA.CRL(w.Now(), day)} }, "", "good", "revoked"},
		{0, func() [][]byte { return [][]byte{forged} }, "", "good", "revoked"},
		{2 * day, func() [][]byte { return nil }, "stale-crl", "gap", "revoked"},
		{0, func() [][]byte { return [][]byte{w.CA.CRL(w.Now(), day)} }, "", "good", "revoked"},
	} {
		w.Advance(step.wait)
		r := w.Publish(w.Files(step.files()...)...)
		db := w.Sync()
		if got := gapCodes(r); got != step.gaps || len(db.Info().Gaps) != len(r.Issuers[0].Gaps) {
			t.Errorf("release %d has the gaps %q, want %q; the client shows %v", r.Release, got, step.gaps, db.Info().Gaps)
		}
		w.Expect(db, step.first, c[0])
		w.Expect(db, step.second, c[1])
	}
	w.ExpectClean()
}

func TestOCSP(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(4, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	c[2].Revoke(w.Now(), simpki.Hold)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), c[0].OCSP(w.Now(), day), c[1].OCSP(w.Now(), day), c[2].OCSP(w.Now(), day))...)
	db := w.Sync()
	w.Expect(db, "good", c[0])
	w.Expect(db, "revoked", c[1], c[2])
	w.Expect(db, "gap", c[3])

	w.Advance(20 * day)
	c[1].Restore()
	c[2].Restore()
	w.Publish(w.Files(c[1].OCSP(w.Now(), day), c[2].OCSP(w.Now(), day))...)
	db = w.Sync()
	w.Expect(db, "gap", c[0], c[3])
	w.Expect(db, "revoked", c[1])
	w.Expect(db, "good", c[2])
	w.ExpectClean()
}

func TestCRLHistory(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	t.Run("rules 1", func(t *testing.T) { testCRLHistory(t, st.NewUnder(t, 1), "not-covered") })
	t.Run("rules 2", func(t *testing.T) { testCRLHistory(t, st.NewUnder(t, 2), "revoked") })
}

// testCRLHistory ends with the answer for a serial of unknown expiry that left the CRL long ago.
func testCRLHistory(t *testing.T, w *st.World, last string) {
	known := w.Issue(2, 0)
	older := w.Everything()
	unseen := w.Issue(1, 0)[0]
	w.Advance(time.Hour)
	known[0].Revoke(w.Now(), simpki.KeyCompromise)
	unseen.Revoke(w.Now(), simpki.KeyCompromise)
	crl := func() string { return w.Files(w.CA.CRL(w.Now(), 30*day))[0] }
	w.Publish(older[0], crl())
	wantWarning(t, w.Publish(older...), "does not replace it")
	w.Expect(w.Sync(), "revoked", known[0], unseen)

	// A serial of unknown expiry is kept for the grace, and nobody is blamed.
	w.Advance(time.Hour)
	unseen.Restore()
	if r := w.Publish(crl()); len(r.Warnings) > 0 {
		t.Errorf("warnings: %q", r.Warnings)
	}
	w.Advance(pki.Grace - time.Hour)
	w.Publish()
	w.Expect(w.Sync(), "revoked", unseen)

	// One that is known to be unexpired stays for good.
	w.Advance(2 * time.Hour)
	known[0].Restore()
	wantWarning(t, w.Publish(crl()), "serial "+known[0].Serial.String()+" has vanished")
	w.Advance(2 * pki.Grace)
	w.Publish(crl())
	db := w.Sync()
	w.Expect(db, "revoked", known[0])
	w.Expect(db, "good", known[1])
	w.Expect(db, last, unseen)
	w.ExpectClean()
}

func TestRootsAndRemoval(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	sub, stranger := simpki.NewCA("Sub", w.CA, w.Now()), simpki.NewCA("Stranger", nil, w.Now())
	inside, outside := sub.Issue(w.Now(), day), stranger.Issue(w.Now(), day)
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(inside, outside, stranger.Self), sub.CRL(w.Now(), day), stranger.CRL(w.Now(), day))...)...)
	w.Expect(w.Sync(), "good", inside, outside)

	w.Configure(fmt.Sprintf("roots = [%q]", w.Files(w.CA.Self.DER)[0]))
	wantWarning(t, w.Publish(), "Stranger is removed")
	db := w.Sync()
	w.Expect(db, "good", inside)
	w.Expect(db, "unknown-issuer", outside)

	wantWarning(t, w.Request(publisher.Request{Remove: []formats.Issuer{sub.Issuer}}), "Sub is removed")
	w.Publish()
	w.Expect(w.Sync(), "unknown-issuer", inside)
	w.ExpectClean()
}

func TestRefusalsLeaveTheFolderAlone(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	leaf := w.Files(w.Issue(1, 0)[0].DER)
	refuse := func(req publisher.Request, want string) {
		t.Helper()
		before := st.Snapshot(t, string(w.Data))
		_, err := w.Release(t.Context(), req)
		st.WantError(t, err, want)
		if !maps.Equal(before, st.Snapshot(t, string(w.Data))) {
			t.Errorf("%v changed the data folder", err)
		}
	}
	refuse(publisher.Request{}, "nothing to publish")
	refuse(publisher.Request{Paths: leaf}, "nothing to publish")
	w.Publish(w.Everything()...)
	junk := w.Files([]byte("junk\n"), w.CA.CRL(w.Now(), day)[:50])
	refuse(publisher.Request{Paths: append(leaf, junk[0])}, junk[0])
	refuse(publisher.Request{Paths: junk[1:]}, junk[1])
	refuse(publisher.Request{Paths: []string{w.Dir + "/missing"}}, "missing")
	refuse(publisher.Request{Paths: []string{t.TempDir()}}, "holds no certificate")
	refuse(publisher.Request{At: w.Now().Add(-time.Second), Force: true}, "forward in time")
	refuse(publisher.Request{At: w.Now().Add(time.Hour)}, "ahead of the clock")
	refuse(publisher.Request{Remove: []formats.Issuer{{1}}}, "does not have it")
	w.Advance(31 * day)
	refuse(publisher.Request{}, "over 30 days")
	w.Request(publisher.Request{Force: true})
}

func TestReproducibleAndPrivate(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	a, b := st.New(t), st.New(t)
	var inputs [][]byte
	for i, c := range a.Issue(60, 10*day) {
		if inputs = append(inputs, c.DER); i%4 == 0 {
			c.Revoke(a.Now(), simpki.Superseded)
			inputs = append(inputs, c.OCSP(a.Now(), day))
		}
	}
	inputs = append(inputs, a.CA.Self.DER, a.CA.CRL(a.Now(), day))
	first := complete(a, a.Files(inputs...)...)
	slices.Reverse(inputs)
	if second := complete(b, b.Files(append(inputs, inputs...)...)...); first.Digest != second.Digest {
		t.Error("the same inputs in another order gave another release")
	}
	for path := range st.Snapshot(t, a.Data.Public()) {
		if data := st.Must(os.ReadFile(path))(t); bytes.Contains(data, []byte("www.example.com")) || bytes.Contains(data, []byte(a.Dir)) {
			t.Errorf("%s has a host name or a local path", path)
		}
	}
}

func TestLostBlob(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	crl := w.CA.CRL(w.Now(), day)
	paths := w.Files(w.CA.Self.DER, crl)
	w.Publish(paths...)
	lose := func() {
		st.Check(t, os.Remove(public.Folder(w.Data.Public()).Where(public.BlobPath(formats.Sum(crl)))))
	}
	lose()
	_, err := w.Release(t.Context(), publisher.Request{})
	st.WantError(t, err, "supply it again")
	w.Publish(paths[1])
	w.ExpectClean()
	lose()
	w.Request(publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}, NoDeltas: true})
}
