package stagetest

import (
	"bytes"
	"crypto"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

// A Web is a CA's web server, on loopback.
type Web struct {
	URL string

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	requests []string
}

// NewWeb starts a server that stops when the test ends.
func NewWeb(t testing.TB) *Web {
	w := &Web{handlers: map[string]http.HandlerFunc{}}
	server := httptest.NewServer(http.HandlerFunc(w.serve))
	t.Cleanup(server.Close)
	w.URL = server.URL
	return w
}

func (w *Web) serve(rw http.ResponseWriter, r *http.Request) {
	name, _, _ := strings.Cut(r.URL.Path[1:], "/")
	w.mu.Lock()
	handler := w.handlers[name]
	if r.Header.Get("If-None-Match") != "" {
		name += " if changed"
	}
	w.requests = append(w.requests, name)
	w.mu.Unlock()
	if handler == nil {
		handler = http.NotFound
	}
	handler(rw, r)
}

// Handle serves the paths under name with handler, or with 404 if that is nil.
// It returns their URL.
func (w *Web) Handle(name string, handler http.HandlerFunc) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.handlers[name] = handler
	return w.URL + "/" + name
}

// Put serves a file with an ETag, and returns its URL.
func (w *Web) Put(name string, data []byte) string {
	return w.Handle(name, func(rw http.ResponseWriter, r *http.Request) {
		rw.Header().Set("ETag", `"`+formats.Sum(data).String()+`"`)
		http.ServeContent(rw, r, "", time.Time{}, bytes.NewReader(data))
	})
}

// Requests returns the names asked for since it was last called.
func (w *Web) Requests() (names []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	names, w.requests = w.requests, nil
	return names
}

// A Disclosure is a row of a CCADB report.
type Disclosure struct {
	CA     *simpki.CA
	Full   string
	Shards []string
}

// CCADB returns a report with certificates and CRL URLs.
func CCADB(t testing.TB, rows ...Disclosure) []byte {
	records := [][]string{{"SHA_256_Fingerprint", "X.509_Certificate_PEM", "Full_CRL_Issued_By_This_CA", "JSON_Array_of_Partitioned_CRLs"}}
	for _, r := range rows {
		shards := ""
		if r.Shards != nil {
			shards = string(Must(json.Marshal(r.Shards))(t))
		}
		records = append(records, []string{strings.ToUpper(formats.Sum(r.CA.Self.DER).String()), string(simpki.PEM(r.CA.Self)), r.Full, shards})
	}
	var out bytes.Buffer
	Check(t, csv.NewWriter(&out).WriteAll(records))
	return out.Bytes()
}

// Responder returns an OCSP responder for the world's CA.
func (w *World) Responder(life time.Duration) http.HandlerFunc {
	return func(rw http.ResponseWriter, r *http.Request) {
		_, encoded, _ := strings.Cut(r.URL.Path[1:], "/")
		der, _ := base64.StdEncoding.DecodeString(encoded)
		req, err := ocsp.ParseRequest(der)
		if err != nil || req.HashAlgorithm != crypto.SHA1 {
			http.Error(rw, "not a GET with a SHA-1 CertID", http.StatusBadRequest)
			return
		}
		for _, c := range w.CA.Issued {
			if string(c.Serial) == string(req.SerialNumber.Bytes()) {
				_, _ = rw.Write(c.OCSP(w.Now(), life))
			}
		}
	}
}
