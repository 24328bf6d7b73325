package rules_test

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// One log holds releases of two versions, whose margins differ. A role that took
// the wrong one would give another answer, refuse, or rebuild other bytes.
func TestTwoVersionsInOneLog(t *testing.T) {
	w := st.New(t)
	w.Witness("witness", 0)
	old, middling, recent := w.Issue(3, 20*simpki.Day), w.Issue(3, 5*simpki.Day), w.Issue(1, 0)
	old[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.OwnCA()
	first := w.Request(publisher.Request{Paths: w.Everything(), Complete: true})
	// The declaration covers this one under a margin of 2 days, and not under 10.
	withheld := w.CA.Issue(w.Now().Add(-5*simpki.Day), 90*simpki.Day)
	w.CA.Issued = w.CA.Issued[:len(w.CA.Issued)-1]
	before := w.Sync()
	if got := w.Answer(before, withheld); got == "not-covered" {
		t.Fatalf("under the first rules it reads %s", got)
	}

	next := rules.Newest()
	next.Version, next.Backdating = next.Version+1, 10*simpki.Day
	forget := rules.Pretend(t, next)
	w.Upgrade()
	w.Expect(before, "good", middling...)
	var round uint64
	for _, c := range middling[:2] {
		w.Advance(simpki.Day)
		c.Revoke(w.Now(), simpki.Superseded)
		round = w.Request(publisher.Request{Paths: w.Everything(), Complete: true}).Release
		db := w.Sync()
		w.Expect(db, "revoked", old[0], c)
		w.Expect(db, "good", old[1], middling[2], recent[0])
		w.Expect(db, "not-covered", withheld)
	}
	if r := st.Must(w.Head(t.Context()))(t).Sealed; r.Rules != next.Version || r.Number != round {
		t.Fatalf("release %d follows rules %d", r.Number, r.Rules)
	}
	if r := w.ExpectClean(); r.Sealed != 3 {
		t.Errorf("the audit read %d sealed releases", r.Sealed)
	}

	issuer := w.URL + "/issuers/" + w.CA.Issuer.String()
	declared := recent[0].NotBefore
	for page, want := range map[string]string{
		issuer + "?release=1": declared.Add(-2 * simpki.Day).Format("2\u00a0Jan\u00a02006"),
		issuer:                declared.Add(-10 * simpki.Day).Format("2\u00a0Jan\u00a02006"),
	} {
		if body := read(t)(http.Get(page)); !strings.Contains(body, want) { //nolint:bodyclose // read closes it
			t.Errorf("%s does not end the declaration at %s", page, want)
		}
	}
	paste := url.Values{"certificate": {string(simpki.PEM(withheld, w.CA.Self))}}
	if body := read(t)(http.PostForm(w.URL+"/check", paste)); !strings.Contains(body, "not-covered") { //nolint:bodyclose // read closes it
		t.Errorf("the page's check says %s", body)
	}

	// A program without the later rules accuses nobody, and keeps its database.
	forget()
	if _, err := w.Update(t.Context(), "older", w.Policy()); !errors.Is(err, formats.ErrVersion) {
		t.Errorf("an older client gives %v", err)
	}
	r := st.Must(w.Audit(t.Context(), w.Policy()))(t)
	if len(r.Findings) > 0 || st.Codes(r.Inconclusive) != "unsupported" || r.Inconclusive[0].Release == first.Release {
		t.Errorf("an older auditor gives %+v", r)
	}
}

func read(t *testing.T) func(*http.Response, error) string {
	return func(resp *http.Response, err error) string {
		t.Helper()
		st.Check(t, err)
		defer func() { _ = resp.Body.Close() }()
		return string(st.Must(io.ReadAll(resp.Body))(t))
	}
}
