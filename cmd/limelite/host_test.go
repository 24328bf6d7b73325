package main

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/simpki"
	st "github.com/limelite-pki/limelite/internal/stagetest"
)

func TestHostAddress(t *testing.T) {
	t.Parallel()
	for host, want := range map[string]string{
		"a.example": "a.example 443", "a.example:8443": "a.example 8443", "https://a.example:1/path?q": "a.example 1",
		"::1": "::1 443", "[::1]:8443": "::1 8443", "http://a.example": "", ":443": "", "a.example:port": "",
	} {
		if name, port, err := hostAddress(host); (err != nil) != (want == "") || err == nil && name+" "+port != want {
			t.Errorf("%s gives %q, %q and %v, want %q", host, name, port, err, want)
		}
	}
}

func TestCheckHost(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	c := w.Issue(2, time.Hour)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.Sync()
	check := func(args ...string) []string {
		return append([]string{"check", "--db", filepath.Join(w.Dir, "db"), "--at", w.Now().Format(time.RFC3339)}, args...)
	}
	serve := func(chain tls.Certificate) string {
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.TLS = &tls.Config{Certificates: []tls.Certificate{chain}}
		server.StartTLS()
		t.Cleanup(server.Close)
		return server.Listener.Addr().String()
	}
	good, alone := serve(c[0].TLS()), c[1].TLS()
	alone.Certificate = alone.Certificate[:1]
	w.expect(0, "good - ", check("--host", good))
	w.expect(0, "not one for 127.0.0.1", check("--host", "https://"+good+"/"))
	w.expect(1, "revoked - ", check("--host", serve(alone)))
	w.expect(1, "revoked - ", check("--host", serve(alone), w.Files(w.CA.Self.DER)[0]))
	w.expect(3, "not-covered", check("--host", serve(w.Issue(1, 0)[0].TLS())))
	w.expect(2, "does not look like a TLS handshake", check("--host", w.URL[len("http://"):]))
	w.expect(2, "or --host", check())
}
