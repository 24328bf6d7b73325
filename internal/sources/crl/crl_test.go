package crl_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/crl"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// newCRL returns an empty CRL, with an issuing distribution point unless that is "".
func newCRL(t *testing.T, number int64, point string) []byte {
	t.Helper()
	at := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	list := &x509.RevocationList{Number: big.NewInt(number), ThisUpdate: at, NextUpdate: at.Add(time.Hour)}
	if point != "" {
		var idp struct {
			Point struct {
				Names []asn1.RawValue `asn1:"tag:0"`
			} `asn1:"tag:0"`
		}
		idp.Point.Names = []asn1.RawValue{{Class: asn1.ClassContextSpecific, Tag: 6, Bytes: []byte(point)}}
		value, err := asn1.Marshal(idp)
		check(t, err)
		list.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 28}, Critical: true, Value: value}}
	}
	issuer := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, SubjectKeyId: []byte{1}, KeyUsage: x509.KeyUsageCRLSign}
	der, err := x509.CreateRevocationList(nil, list, issuer, ed25519.NewKeyFromSeed(make([]byte, 32)))
	check(t, err)
	return der
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A world is a CA's web server and the publisher that reads it.
type world struct {
	t        *testing.T
	url, dir string
	client   *fetch.Client
	log      map[formats.Digest]bool

	mu         sync.Mutex
	files      map[string][]byte
	conditions []string // the If-None-Match of each request
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, dir: t.TempDir(), client: fetch.New(fetch.Options{Rate: -1, Retries: -1}), log: map[formats.Digest]bool{}, files: map[string][]byte{}}
	server := httptest.NewServer(w)
	t.Cleanup(server.Close)
	w.url = server.URL
	return w
}

func (w *world) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conditions = append(w.conditions, r.Header.Get("If-None-Match"))
	if body := w.files[r.URL.Path]; body == nil {
		http.NotFound(rw, r)
	} else {
		rw.Header().Set("ETag", etag(body))
		http.ServeContent(rw, r, "", time.Time{}, bytes.NewReader(body))
	}
}

func etag(body []byte) string {
	if body == nil {
		return ""
	}
	return `"` + formats.Sum(body).String() + `"`
}

func (w *world) put(path string, body []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.files[path] = body
}

func (w *world) accept(der []byte) { w.log[formats.Sum(der)] = true }

// fetch returns the results, and the conditions of the requests behind them.
func (w *world) fetch(jobs ...crl.Job) ([]crl.Result, []string) {
	results := crl.Fetch(w.t.Context(), w.client, w.dir, jobs, func(d formats.Digest) bool { return w.log[d] }, nil)
	w.mu.Lock()
	defer w.mu.Unlock()
	conditions := w.conditions
	w.conditions = nil
	return results, conditions
}

// An outcome has the CRL that a request was conditional on, and its result.
type outcome struct {
	condition, crl, last []byte
	code                 formats.GapCode
}

func (w *world) expect(step string, job crl.Job, want outcome) {
	w.t.Helper()
	results, conditions := w.fetch(job)
	r := results[0]
	var raw []byte
	if r.CRL != nil {
		raw = r.CRL.DER()
	}
	switch {
	case r.Code != want.code || (r.Err == nil) != (r.Code == ""):
		w.t.Errorf("%s: code %q, want %q: %v", step, r.Code, want.code, r.Err)
	case r.Err != nil && (crl.Remedy(r.Code) == "" || !strings.HasPrefix(r.Err.Error(), w.url)):
		w.t.Errorf("%s: no remedy or no bare URL: %v", step, r.Err)
	case !slices.Equal(conditions, []string{etag(want.condition)}):
		w.t.Errorf("%s: requests were conditional on %q", step, conditions)
	case !bytes.Equal(raw, want.crl):
		w.t.Errorf("%s: wrong CRL, of %d bytes", step, len(raw))
	case r.Last != formats.RefOf(want.last).Digest && (want.last != nil || r.Last != formats.Digest{}):
		w.t.Errorf("%s: wrong Last, %s", step, r.Last)
	}
}

func TestLifeOfURL(t *testing.T) {
	w := newWorld(t)
	job := crl.Job{URL: w.url + "/a"}
	first, bad, second := newCRL(t, 1, ""), newCRL(t, 2, ""), newCRL(t, 3, "")

	w.put("/a", first)
	w.expect("new", job, outcome{crl: first})
	w.expect("not yet accepted", job, outcome{crl: first})
	w.accept(first)
	w.expect("unchanged", job, outcome{condition: first, last: first})

	w.put("/a", bad)
	for range 3 {
		w.expect("refused", job, outcome{condition: first, crl: bad, last: first})
	}
	w.put("/a", nil)
	w.expect("outage", job, outcome{condition: first, last: first, code: crl.GapDownloadFailed})
	w.put("/a", []byte("<html>"))
	w.expect("web page", job, outcome{condition: first, last: first, code: crl.GapNotCRL})

	w.put("/a", second)
	w.expect("changed", job, outcome{condition: first, crl: second, last: first})
	w.accept(second)
	w.expect("accepted", job, outcome{condition: second, last: second})
	w.put("/a", pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: second}))
	w.expect("the same in PEM", job, outcome{condition: second, last: second})
	clear(w.log)
	w.expect("dropped from the log", job, outcome{crl: second})
}

func TestShards(t *testing.T) {
	w := newWorld(t)
	job := crl.Job{URL: strings.Replace(w.url, "://", "://me:secret@", 1) + "/1", Shard: true}
	one, two, bare := newCRL(t, 1, w.url+"/1"), newCRL(t, 1, w.url+"/2"), newCRL(t, 1, "")
	for _, der := range [][]byte{one, two, bare} {
		w.accept(der)
	}
	w.put("/1", one)
	w.expect("right", job, outcome{crl: one, last: one})
	for range 2 {
		w.put("/1", two)
		w.expect("swapped", job, outcome{condition: one, last: one, code: crl.GapMisplaced})
		w.expect("served as a full CRL", crl.Job{URL: job.URL}, outcome{condition: one, last: one, code: crl.GapMisplaced})
		w.put("/1", bare)
		w.expect("unscoped", job, outcome{condition: one, last: one, code: crl.GapUnscopedShard})
	}
	w.expect("as a full CRL", crl.Job{URL: job.URL}, outcome{condition: one, crl: bare, last: bare})
	w.expect("a shard again", job, outcome{code: crl.GapUnscopedShard})
}

func TestJobsForOneURL(t *testing.T) {
	w := newWorld(t)
	w.put("/full", newCRL(t, 1, ""))
	w.put("/shard", newCRL(t, 1, ""))
	jobs := []crl.Job{
		{URL: w.url + "/full", Untrusted: true}, {URL: w.url + "/full"},
		{URL: w.url + "/shard"}, {URL: w.url + "/shard", Shard: true},
		{URL: w.url + "/private", Untrusted: true}, {URL: "ldap:///cn=crl"},
	}
	results, requests := w.fetch(jobs...)
	for i, want := range []formats.GapCode{"", "", crl.GapUnscopedShard, crl.GapUnscopedShard, crl.GapRefusedURL, crl.GapRefusedURL} {
		if r := results[i]; r.Job != jobs[i] || r.Code != want || (r.CRL != nil) != (want == "") {
			t.Errorf("job %d: %+v", i, r)
		}
	}
	if len(requests) != 2 {
		t.Errorf("%d requests", len(requests))
	}
}

func TestBodies(t *testing.T) {
	w := newWorld(t)
	der := newCRL(t, 1, "")
	armored := pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der})
	w.put("/a", slices.Concat([]byte("\ufeff"), bytes.ReplaceAll(armored, []byte("\n"), []byte("\r\n"))))
	w.expect("PEM from Windows", crl.Job{URL: w.url + "/a"}, outcome{crl: der})
	for name, body := range map[string][]byte{"empty": {}, "cut DER": der[:len(der)-1], "cut PEM": armored[:100], "two": slices.Concat(armored, armored)} {
		w.put("/a", body)
		w.expect(name, crl.Job{URL: w.url + "/a"}, outcome{code: crl.GapNotCRL})
	}
}

func TestRealCRLs(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(shareddata.Path(t, "amazon", "input", "crls"), "*.crl"))
	check(t, err)
	w := newWorld(t)
	var jobs []crl.Job
	for i, path := range paths {
		data, err := os.ReadFile(path)
		check(t, err)
		w.put(fmt.Sprint("/", i), data)
		jobs = append(jobs, crl.Job{URL: fmt.Sprint(w.url, "/", i)})
	}
	results, _ := w.fetch(jobs...)
	if len(results) != 20 {
		t.Fatalf("%d CRLs", len(results))
	}
	for i, r := range results {
		list, err := x509.ParseRevocationList(w.files[fmt.Sprint("/", i)])
		check(t, err)
		scoped := slices.ContainsFunc(list.Extensions, func(e pkix.Extension) bool {
			return e.Id.String() == "2.5.29.28" && bytes.Contains(e.Value, []byte("http://"))
		})
		if scoped != (r.Code == crl.GapMisplaced) || scoped != (r.CRL == nil) {
			t.Errorf("%s: %v", paths[i], r.Err)
		}
	}
}

func TestCacheMayBeDamaged(t *testing.T) {
	w := newWorld(t)
	job, der := crl.Job{URL: strings.Replace(w.url, "://", "://me:secret@", 1) + "/a"}, newCRL(t, 1, "")
	w.put("/a", der)
	w.accept(der)
	w.fetch(job)
	path := filepath.Join(w.dir, "crl-validators")
	intact, err := os.ReadFile(path)
	check(t, err)
	if bytes.Contains(intact, []byte("secret")) {
		t.Error("the cache holds a password")
	}
	for i := 0; i < len(intact); i += 19 {
		flipped := bytes.Clone(intact)
		flipped[i] ^= 1
		for _, data := range [][]byte{flipped, intact[:i]} {
			check(t, os.WriteFile(path, data, 0o644))
			w.expect(fmt.Sprint("damage at ", i), job, outcome{crl: der, last: der})
		}
	}
	w.fetch()
	w.expect("mended, and kept through another call", job, outcome{condition: der, last: der})

	empty := t.TempDir()
	t.Chdir(empty)
	for _, w.dir = range []string{filepath.Join(path, "under a file"), "", ""} {
		w.expect("no cache", job, outcome{crl: der, last: der})
	}
	if entries, _ := os.ReadDir(empty); len(entries) > 0 {
		t.Errorf("wrote %v", entries)
	}
}

func TestSilentHostDelaysNoOther(t *testing.T) {
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer silent.Close()
	w := newWorld(t)
	var jobs []crl.Job
	for i := range 20 {
		path := fmt.Sprint("/", i)
		w.put(path, newCRL(t, 1, w.url+path))
		jobs = append(jobs, crl.Job{URL: silent.URL + path}, crl.Job{URL: w.url + path, Shard: true})
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last [2]int64
	results := crl.Fetch(ctx, w.client, "", jobs, nil, func(done, total int64) {
		if last = [2]int64{done, total}; done == 20 {
			cancel()
		}
	})
	for _, r := range results {
		if r.Shard != (r.CRL != nil) || r.Shard == (r.Code == crl.GapOutOfTime) {
			t.Errorf("%+v", r)
		}
	}
	if last != [2]int64{40, 40} {
		t.Errorf("progress ended at %v", last)
	}
}

func TestDeadHostIsGivenUpOn(t *testing.T) {
	var dials atomic.Int64
	client := fetch.New(fetch.Options{
		Connections: 1, Rate: -1, Retries: -1,
		Proxy: func(*http.Request) (*url.URL, error) { return nil, nil },
		Dial: func(context.Context, string, string) (net.Conn, error) {
			dials.Add(1)
			return nil, syscall.ECONNREFUSED
		},
	})
	var jobs []crl.Job
	for i := range 100 {
		jobs = append(jobs, crl.Job{URL: fmt.Sprint("http://dead.test/", i)})
	}
	for _, r := range crl.Fetch(t.Context(), client, "", jobs, nil, nil) {
		if r.Code != crl.GapDownloadFailed || r.Err.Error() != r.URL+": the host refuses connections" {
			t.Errorf("%s: %v", r.Code, r.Err)
		}
	}
	if dials.Load() != 8 {
		t.Errorf("%d connections", dials.Load())
	}
}
