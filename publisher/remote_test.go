package publisher_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestOneCAsOutage(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := newWebPKI(t, `deadline = "3s"`)
	other, good, revoked := w.inShard(0, w.shardURL(0)), w.issue(w.full, w.static), w.issue(w.full, w.static)
	revoked.Revoke(w.Now(), simpki.KeyCompromise)
	r, db := w.after(time.Hour)
	if gaps(r) != "" || len(r.Warnings)+len(r.Skipped) > 0 { // the empty CRLs count too
		t.Fatalf("%+v", r.Report)
	}
	w.Expect(db, "good", other, good, w.full.Self)

	w.web.Requests()
	w.Publish()
	if got := w.web.Requests(); !slices.Contains(got, "full.crl if changed") {
		t.Errorf("the requests were %q", got)
	}

	forged := w.full.CRL(w.Now(), 30*day)
	forged[len(forged)-1] ^= 1
	url := w.web.URL + "/full.crl"
	failures := []struct {
		code formats.GapCode
		fail func()
	}{
		{"crl-download-failed", func() { w.web.Handle("full.crl", nil) }},
		{"not-a-crl", func() { w.web.Put("full.crl", []byte("<html>")) }},
		{"bad-signature", func() { w.web.Put("full.crl", forged) }},
		{"misplaced-crl", func() { w.web.Put("full.crl", w.CA.CRL(w.Now(), day)) }},
	}
	for _, f := range failures {
		f.fail()
		wantWarning(t, w.Publish(), "still fresh")
		w.Expect(w.Sync(), "good", good)
	}
	w.Advance(4 * day)
	hang := func() {
		w.web.Handle("full.crl", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	}
	failures = append(failures, failures[0])
	failures[4].code, failures[4].fail = "crl-out-of-time", hang
	for _, f := range failures {
		w.sign()
		f.fail()
		wantGap(t, w.Publish(), "Full CA", f.code, url)
		db := w.Sync()
		w.wantDetail(db, good, url)
		w.Expect(db, "revoked", revoked)
		w.Expect(db, "good", other)
	}
	_, db = w.after(time.Hour)
	w.Expect(db, "good", good)
	w.ExpectClean()
}

func TestServedCRLGoesBack(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	c := w.issue(w.full, w.static)
	older := w.full.CRL(w.Now(), 3*day)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.after(time.Hour)
	w.web.Put("full.crl", older)
	wantWarning(t, w.Publish(), "does not replace it")
	w.Expect(w.Sync(), "revoked", c)

	// Known only from CT, it still stays revoked when it vanishes.
	c.Restore()
	r, _ := w.after(time.Hour)
	wantWarning(t, r, "has vanished")
	_, db := w.after(20 * day)
	w.Expect(db, "revoked", c)
	w.ExpectClean()
}

func TestShards(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := newWebPKI(t, "")
	first, second, unnamed := w.inShard(0, w.shardURL(0)), w.inShard(1, w.shardURL(1)), w.inShard(1, "")
	undisclosed := w.inShard(1, w.shardWeb.URL+"/2.crl")
	w.Advance(time.Hour)
	wantGap(t, w.Publish(w.Files(undisclosed.DER)...), "Sharded CA", "out-of-scope", "/2.crl")
	w.sign()
	w.Publish()
	db := w.Sync()
	w.Expect(db, "good", first, second, unnamed)
	w.wantDetail(db, undisclosed, "/2.crl")

	w.Advance(4 * day)
	second.Revoke(w.Now(), simpki.KeyCompromise)
	for code, served := range map[formats.GapCode][]byte{
		"misplaced-crl":  w.shard(0),
		"unscoped-shard": w.sharded.Shard("", nil, w.Now(), day),
	} {
		w.sign()
		w.shardWeb.Put("1.crl", served)
		wantGap(t, w.Publish(), "Sharded CA", code, w.shardURL(1))
		db := w.Sync()
		w.Expect(db, "good", first)
		w.Expect(db, "gap", second, unnamed)
	}
	_, db = w.after(time.Hour)
	w.Expect(db, "revoked", second)
	w.Expect(db, "good", first, unnamed)
	w.ExpectClean()
}

func TestCCADB(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := newWebPKI(t, `roots = ["../root.der"]`)
	st.Must(w.Write("root.der", w.CA.Self.DER))(t)
	outsider := st.Disclosure{CA: simpki.NewCA("Outsider", nil, w.Now()), Full: w.web.URL + "/outsider.crl"}
	report := append(st.CCADB(t, append(w.rows, outsider)...), "00,,,\n"...)
	w.web.Put("ccadb", report)
	c := w.issue(w.full, w.static)
	r, db := w.after(time.Hour)
	if len(r.Issuers) != 3 || len(r.Skipped) != 1 || slices.Contains(w.web.Requests(), "outsider.crl") {
		t.Errorf("%+v", r.Report)
	}
	w.Expect(db, "good", c)

	for _, fail := range []func(){func() { w.web.Handle("ccadb", nil) }, func() { w.web.Put("ccadb", st.CCADB(t, w.rows[0])) }} {
		fail()
		w.web.Handle("logs", nil)
		r, db := w.after(4 * day)
		if w.Expect(db, "good", c); len(r.Warnings) != 3 || gaps(r) != "" {
			t.Errorf("%q %s", r.Warnings, gaps(r))
		}
		in := st.Must(derive.Load(t.Context(), public.Folder(w.Data.Public()), st.Must(w.Head(t.Context()))(t).Last))(t)
		if !slices.Contains(slices.Collect(maps.Values(in.Sources)), formats.RefOf(report)) {
			t.Error("the report that was used is not logged")
		}
	}

	if r := w.Request(publisher.Request{Force: true}); !strings.Contains(strings.Join(r.Warnings, ""), "log list") || len(r.Warnings) != 1 {
		t.Errorf("--force does not take the shorter report: %q", r.Warnings)
	}
	w.web.Put("ccadb", report)

	// A CA has no SCT, and is covered by list.
	w.full.Self.Revoke(w.Now(), simpki.KeyCompromise)
	_, db = w.after(time.Hour)
	w.Expect(db, "revoked", w.full.Self, c)
	w.Expect(db, "good", w.sharded.Self)
	w.Expect(db, "not-covered", simpki.NewCA("Undisclosed", w.CA, w.Now()).Self)
	w.ExpectClean()
}

func TestURLsInCertificates(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]string{
		"":                               "no-crl",
		"follow_certificate_urls = true": "crl-url-refused",
		"follow_certificate_urls = true\nallow_private = true": "",
	} {
		w, web := st.New(t), st.NewWeb(t)
		w.Configure("[fetch]", config)
		c := cttest.Issue(w.CA, w.Now(), day, simpki.Profile{CRLURL: web.Put("ca.crl", w.CA.CRL(w.Now(), day)), OCSPURL: web.URL + "/ocsp"})
		stranger := cttest.Issue(simpki.NewCA(w.CA.Name, nil, w.Now()), w.Now(), day, simpki.Profile{CRLURL: web.URL + "/stranger.crl"})
		r := w.Publish(w.Files(simpki.PEM(w.CA.Self, c, stranger))...)
		requests := web.Requests()
		if want == "" {
			if w.Expect(w.Sync(), "good", c); !slices.Equal(requests, []string{"ca.crl"}) {
				t.Errorf("the requests were %q", requests)
			}
		} else if wantGap(t, r, w.CA.Name, formats.GapCode(want), ""); len(requests) > 0 {
			t.Errorf("with %q, the requests were %q", config, requests)
		}
	}
}

func TestResponder(t *testing.T) {
	t.Parallel()
	w, web := st.New(t), st.NewWeb(t)
	c := w.Issue(3, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	url := web.Handle("ocsp", w.Responder(day))
	w.Configure("[fetch]", "retries = 0", "[[issuer]]",
		fmt.Sprintf("certificate = %q", w.Files(w.CA.Self.DER)[0]), fmt.Sprintf("lists = [%q]", w.Record()), fmt.Sprintf("ocsp = %q", url))
	publish := func(after time.Duration, requests int) {
		t.Helper()
		w.Advance(after)
		w.Publish()
		if got := len(web.Requests()); got != requests {
			t.Errorf("%d requests, want %d", got, requests)
		}
	}
	publish(0, 3)
	w.Expect(w.Sync(), "good", c[0], c[2])
	publish(6*time.Hour, 0)
	c[2].Revoke(w.Now(), simpki.Superseded)
	publish(13*time.Hour, 2) // they would go stale before the next release
	w.Expect(w.Sync(), "revoked", c[1], c[2])

	web.Handle("ocsp", nil)
	publish(2*day, 2) // by GET, and then by POST
	a := st.Must(w.Sync().CheckDER(w.Now(), c[0].DER))(t)
	if a.Reason != "gap" || !strings.Contains(a.Detail, url) {
		t.Errorf("%+v", a)
	}
	w.ExpectClean()
}

// CAs that count their serials from one number give an intermediate and its
// first leaf the same.
func TestResponderIsAskedAboutTheIntermediatesSerial(t *testing.T) {
	t.Parallel()
	w, web := st.New(t), st.NewWeb(t)
	ca := simpki.NewCA("Intermediate", w.CA, w.Now())
	leaf := &simpki.Certificate{Serial: ca.Self.Serial, CA: ca, NotAfter: w.Now().Add(day)}
	ca.Issued = append(ca.Issued, leaf)
	url := web.Handle("ocsp", func(rw http.ResponseWriter, _ *http.Request) { _, _ = rw.Write(leaf.OCSP(w.Now(), day)) })
	w.Configure("[[issuer]]", fmt.Sprintf("certificate = %q", w.Files(ca.Self.DER)[0]), fmt.Sprintf("lists = [%q]", w.Files(ca.Index())[0]), fmt.Sprintf("ocsp = %q", url))
	if r := w.Publish(); r.Issuers[0].Vouched != 1 {
		t.Errorf("%+v", r.Report)
	}
}

func TestPreviewWritesNothing(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	w.issue(w.full, w.static)
	before := st.Snapshot(t, string(w.Data))
	p := st.Must(publisher.Open(t.Context(), string(w.Data), publisher.Options{Now: w.Now}))(t)
	r := st.Must(p.Preview(t.Context(), publisher.Request{}))(t)
	if len(r.Issuers) != 3 || r.Issuers[0].CRLs == 0 || len(r.Logs) != 2 || r.Logs[0].Backlog != -1 || !maps.Equal(before, st.Snapshot(t, string(w.Data))) {
		t.Errorf("%+v", r)
	}
}
