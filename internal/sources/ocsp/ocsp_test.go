package ocsp_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	xocsp "golang.org/x/crypto/ocsp"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/ocsp"
)

func now() time.Time { return time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A responder is a CA whose server takes only the requests that x/crypto/ocsp makes.
type responder struct {
	ca     *simpki.CA
	issuer *pki.Certificate
	url    string

	mu      sync.Mutex
	methods map[string]int
}

// An answer is given the index of the certificate that was asked about.
type answer func(ca *simpki.CA, i int, w http.ResponseWriter, r *http.Request)

func honest(ca *simpki.CA, i int, w http.ResponseWriter, _ *http.Request) {
	_, _ = w.Write(ca.Issued[i].OCSP(now(), simpki.Day))
}

func reply(body []byte) answer {
	return func(_ *simpki.CA, _ int, w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) }
}

func newResponder(t *testing.T, name string, certificates int, answer answer) *responder {
	p := &responder{ca: simpki.NewCA(name, nil, now()), methods: map[string]int{}}
	p.issuer = must(pki.ParseCertificate(p.ca.Self.DER))
	p.ca.Issued = nil // less its own certificate
	var requests [][]byte
	for range certificates {
		leaf := must(x509.ParseCertificate(p.ca.Issue(now(), simpki.Day).DER))
		requests = append(requests, must(xocsp.CreateRequest(leaf, must(x509.ParseCertificate(p.ca.Self.DER)), nil)))
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		p.methods[r.Method]++
		p.mu.Unlock()
		der, _ := io.ReadAll(r.Body)
		if r.Method == http.MethodGet {
			encoded := strings.NewReplacer("%2B", "+", "%2F", "/", "%3D", "=").Replace(path.Base(r.RequestURI))
			der, _ = base64.StdEncoding.DecodeString(encoded)
		} else if got := r.Header.Get("Content-Type"); got != "application/ocsp-request" {
			t.Errorf("posted as %q", got)
		}
		if i := slices.IndexFunc(requests, func(want []byte) bool { return bytes.Equal(der, want) }); i >= 0 {
			answer(p.ca, i, w, r)
		} else {
			t.Errorf("%s %s: not the request that x/crypto/ocsp makes", r.Method, r.RequestURI)
		}
	}))
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

func (p *responder) jobs(url string) (jobs []ocsp.Job) {
	for _, c := range p.ca.Issued {
		jobs = append(jobs, ocsp.Job{URL: url, Issuer: must(pki.ParseCertificate(p.ca.Self.DER)), Serial: c.Serial})
	}
	return jobs
}

func (p *responder) requests() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return fmt.Sprintf("%d GET, %d POST", p.methods[http.MethodGet], p.methods[http.MethodPost])
}

func newClient(connections int) *fetch.Client {
	return fetch.New(fetch.Options{Connections: connections, Rate: -1, Retries: -1})
}

func TestEachCertificateIsAskedAboutOnce(t *testing.T) {
	for suffix, want := range map[string]string{
		"": "20 GET, 0 POST", "/ocsp/": "20 GET, 0 POST", "/?ca=1": "0 GET, 20 POST", "/" + strings.Repeat("x", 150): "0 GET, 20 POST",
	} {
		p := newResponder(t, "CA", 20, honest)
		jobs := slices.Concat(p.jobs(p.url+suffix), p.jobs(p.url+suffix))
		responses, failures := ocsp.Fetch(t.Context(), newClient(4), slices.Values(jobs), nil)
		if len(responses) != 20 || failures != nil || p.requests() != want {
			t.Errorf("%q: %d responses from %s: %v", suffix, len(responses), p.requests(), failures)
		}
		due := ocsp.Due(now(), now().Add(time.Hour), responses, p.issuer)
		if slices.ContainsFunc(jobs, func(j ocsp.Job) bool { return due(j.Serial) }) {
			t.Errorf("%q: a certificate is still due", suffix)
		}
	}
}

func TestFailures(t *testing.T) {
	for _, tt := range []struct {
		name            string
		answer          answer
		answered        int
		requests, cause string
		code            formats.GapCode
	}{
		{"down", func(_ *simpki.CA, _ int, w http.ResponseWriter, _ *http.Request) { w.WriteHeader(503) },
			0, "5 GET, 0 POST", "the server answered 503 Service Unavailable", ocsp.GapRequestFailed},
		{"busy", reply(xocsp.TryLaterErrorResponse),
			0, "5 GET, 0 POST", "the OCSP responder reported an error: tryLater", ocsp.GapBadAnswer},
		{"web page", reply([]byte("<html>")),
			0, "5 GET, 5 POST", "the reply is not an OCSP response", ocsp.GapBadAnswer},
		{"one serial for all", func(ca *simpki.CA, _ int, w http.ResponseWriter, r *http.Request) { honest(ca, 11, w, r) },
			1, "12 GET, 11 POST", "the response is not about the certificate asked for", ocsp.GapBadAnswer},
		{"the same key and serial under another name", func(ca *simpki.CA, i int, w http.ResponseWriter, r *http.Request) {
			other := ca.Renamed("Other", now())
			other.Issued = nil
			for range i + 1 {
				other.Issue(now(), simpki.Day)
			}
			honest(other, i, w, r)
		}, 0, "12 GET, 12 POST", "the response is not about the certificate asked for", ocsp.GapBadAnswer},
		{"a run of unknown serials", func(ca *simpki.CA, i int, w http.ResponseWriter, r *http.Request) {
			if i < 9 {
				_, _ = w.Write(xocsp.UnauthorizedErrorResponse)
			} else {
				honest(ca, i, w, r)
			}
		}, 3, "12 GET, 0 POST", "the OCSP responder reported an error: unauthorized", ocsp.GapBadAnswer},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p := newResponder(t, "CA", 12, tt.answer)
			jobs := p.jobs(strings.Replace(p.url, "://", "://me:secret@", 1))
			var left int64
			responses, failures := ocsp.Fetch(t.Context(), newClient(1), slices.Values(jobs), func(done, total int64) { left = total - done })
			if len(responses) != tt.answered || len(failures) != 1 || p.requests() != tt.requests || left != 0 {
				t.Fatalf("%d responses from %s, %d left: %v", len(responses), p.requests(), left, failures)
			}
			want := fmt.Sprintf("%s: no status for %d of 12 certificates: %s", p.url, 12-tt.answered, tt.cause)
			if f := failures[0]; f.Issuer != p.ca.Issuer || f.Code != tt.code || ocsp.Remedy(f.Code) == "" || f.Err.Error() != want {
				t.Errorf("got %+v, want %s", f, want)
			}
		})
	}
}

func TestResponderThatNeedsPOST(t *testing.T) {
	p := newResponder(t, "CA", 5, func(ca *simpki.CA, i int, w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			_, _ = w.Write(xocsp.MalformedRequestErrorResponse)
		} else {
			honest(ca, i, w, r)
		}
	})
	responses, failures := ocsp.Fetch(t.Context(), newClient(1), slices.Values(p.jobs(p.url)), nil)
	if len(responses) != 5 || failures != nil || p.requests() != "1 GET, 5 POST" {
		t.Errorf("%d responses from %s: %v", len(responses), p.requests(), failures)
	}
}

func TestUntrustedURL(t *testing.T) {
	p := newResponder(t, "CA", 1, honest)
	jobs := slices.Concat(p.jobs(p.url), p.jobs(p.url+"/?post"))
	jobs[0].Untrusted, jobs[1].Untrusted = true, true
	_, failures := ocsp.Fetch(t.Context(), newClient(1), slices.Values(jobs), nil)
	if len(failures) != 2 || failures[0].Code != ocsp.GapRefusedURL || p.requests() != "0 GET, 0 POST" {
		t.Errorf("%s: %v", p.requests(), failures)
	}
}

func TestSilentResponderDelaysNoOther(t *testing.T) {
	silent := newResponder(t, "Silent", 20, func(_ *simpki.CA, _ int, _ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	p := newResponder(t, "CA", 10, honest)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	jobs := slices.Concat(silent.jobs(silent.url), p.jobs(p.url))
	responses, failures := ocsp.Fetch(ctx, newClient(4), slices.Values(jobs), func(done, _ int64) {
		if done == 10 {
			cancel()
		}
	})
	if len(responses) != 10 || len(failures) != 1 || failures[0].Count != 20 || failures[0].Code != ocsp.GapOutOfTime {
		t.Errorf("%d responses: %v", len(responses), failures)
	}
}

func TestDue(t *testing.T) {
	const hour = time.Hour
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	certificate := func(life time.Duration) *x509.Certificate {
		template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"ca.test"}, NotBefore: now(), NotAfter: now().Add(life)}
		return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
	}
	ca := certificate(1000 * hour)
	status := func(r xocsp.Response, from, to time.Duration) *pki.Response {
		r.SerialNumber, r.ThisUpdate, r.RevokedAt = big.NewInt(0x80), now().Add(from), now().Add(from)
		if to != 0 {
			r.NextUpdate = now().Add(to)
		}
		return must(pki.ParseResponse(must(xocsp.CreateResponse(ca, ca, r, key))))
	}
	good, unknown := xocsp.Response{}, xocsp.Response{Status: xocsp.Unknown}
	revoked, held := xocsp.Response{Status: xocsp.Revoked}, xocsp.Response{Status: xocsp.Revoked, RevocationReason: xocsp.CertificateHold}
	type responses = []*pki.Response
	for name, tt := range map[string]struct {
		held responses
		due  bool
	}{
		"nothing held":       {nil, true},
		"lasts":              {responses{status(good, -hour, 7*hour)}, false},
		"SHA-256 CertID":     {responses{status(xocsp.Response{IssuerHash: crypto.SHA256}, -hour, 7*hour)}, false},
		"ends too soon":      {responses{status(good, -hour, 6*hour)}, true},
		"undated and young":  {responses{status(good, -65*hour, 0)}, false},
		"undated and old":    {responses{status(good, -67*hour, 0)}, true},
		"from the future":    {responses{status(good, hour, 9*hour)}, true},
		"signer lasts":       {responses{status(xocsp.Response{Certificate: certificate(7 * hour)}, -hour, 9*hour)}, false},
		"signer expires":     {responses{status(xocsp.Response{Certificate: certificate(5 * hour)}, -hour, 9*hour)}, true},
		"revoked long ago":   {responses{status(revoked, -99*hour, -98*hour), status(unknown, -hour, hour)}, false},
		"fresh hold":         {responses{status(held, -hour, 7*hour)}, false},
		"stale hold":         {responses{status(held, -2*hour, -hour)}, true},
		"good, then unknown": {responses{status(good, -2*hour, 9*hour), status(unknown, -hour, 9*hour)}, true},
		"unknown, then good": {responses{status(unknown, -2*hour, 9*hour), status(good, -hour, 9*hour)}, false},
		"both at once":       {responses{status(unknown, -hour, 9*hour), status(good, -hour, 9*hour)}, true},
	} {
		for range 2 {
			slices.Reverse(tt.held)
			due := ocsp.Due(now(), now().Add(6*hour), tt.held, must(pki.ParseCertificate(ca.Raw)))
			if due("\x00\x80") != tt.due || !due("\x80") {
				t.Errorf("%s: due is %v, and for the negative serial %v", name, due("\x00\x80"), due("\x80"))
			}
		}
	}
}
