package httpd_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/limelite-pki/limelite/internal/base/httpd"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := httpd.Limit{Rate: 1, Header: "X-Forwarded-For", Kind: func(r *http.Request) string { return r.URL.Path[1:] }}
		handler := limit.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if _, timed := r.Context().Deadline(); timed != (r.URL.Path != "/") {
				t.Errorf("%s: deadline %v", r.URL, timed)
			}
		}))
		expect := func(want int, path, peer, forwarded string) {
			t.Helper()
			served := 0
			for range 100 {
				w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil)
				if r.RemoteAddr = peer; forwarded != "" {
					r.Header.Set("X-Forwarded-For", forwarded)
				}
				if handler.ServeHTTP(w, r); w.Code == http.StatusOK {
					served++
				} else if w.Code != http.StatusTooManyRequests || w.Header().Get("Retry-After") == "" {
					t.Fatalf("status %d with %v", w.Code, w.Header())
				}
			}
			if served != want {
				t.Errorf("%s from %s for %q: %d served, want %d", path, peer, forwarded, served, want)
			}
		}
		const burst = 21
		expect(burst, "/page", "192.0.2.1:1", "")
		expect(0, "/page", "192.0.2.1:2", "")
		expect(0, "/page", "[::ffff:192.0.2.1]:2", "")
		expect(100, "/", "192.0.2.1:1", "")
		expect(burst, "/post", "192.0.2.1:1", "")
		expect(burst, "/page", "[2001:db8::1]:1", "")
		expect(0, "/page", "[2001:db8::2]:1", "")
		expect(burst, "/page", "[2001:db8:1::1]:1", "")
		expect(0, "/page", "127.0.0.1:1", "198.51.100.7, 192.0.2.1")
		expect(burst, "/page", "127.0.0.1:1", "192.0.2.1, 198.51.100.7")
		time.Sleep(5 * time.Second)
		expect(5, "/page", "192.0.2.1:1", "")

		limit.Header = ""
		handler = limit.Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		expect(burst, "/page", "192.0.2.1:1", "198.51.100.1")
		expect(0, "/page", "192.0.2.1:1", "198.51.100.2")
	})
}

func TestTLSRenewal(t *testing.T) {
	dir, ca := t.TempDir(), simpki.NewCA("CA", nil, time.Now())
	certFile, keyFile := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	day := time.Now()
	write := func(name string, data []byte) {
		day = day.Add(simpki.Day)
		st.Check(t, os.WriteFile(name, []byte("\ufeff"+strings.ReplaceAll(string(data), "\n", "\r\n")), 0o600))
		st.Check(t, os.Chtimes(name, day, day))
	}
	renew := func() *simpki.Certificate {
		c := ca.Issue(time.Now().Add(-time.Hour), simpki.Day)
		write(certFile, simpki.PEM(c))
		write(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: st.Must(x509.MarshalPKCS8PrivateKey(c.TLS().PrivateKey))(t)}))
		return c
	}
	_, err := httpd.TLS(certFile, keyFile, nil)
	st.WantError(t, err, "cert.pem")

	first := renew()
	config := st.Must(httpd.TLS(certFile, keyFile, slog.New(slog.DiscardHandler)))(t)
	server := st.Must(httpd.StartTLS(t.Context(), ":0", http.NotFoundHandler(), config))(t)
	defer func() { _ = server.Close() }()
	expect := func(want *simpki.Certificate) {
		t.Helper()
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(simpki.PEM(ca.Self))
		dialer := tls.Dialer{Config: &tls.Config{RootCAs: roots, ServerName: "www.example.com"}}
		conn := st.Must(dialer.DialContext(t.Context(), "tcp", strings.TrimPrefix(server.URL, "https://")))(t).(*tls.Conn)
		if string(conn.ConnectionState().PeerCertificates[0].Raw) != string(want.DER) {
			t.Error("it shows another certificate")
		}
		st.Check(t, conn.Close())
	}
	expect(first)
	write(certFile, []byte("half written"))
	expect(first)
	expect(renew())
}
