package main

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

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
	serveWith := func(config *tls.Config, chain tls.Certificate) string {
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.TLS, server.Config.ErrorLog = config, log.New(io.Discard, "", 0)
		server.TLS.Certificates = []tls.Certificate{chain}
		server.StartTLS()
		t.Cleanup(server.Close)
		return server.Listener.Addr().String()
	}
	serve := func(chain tls.Certificate) string { return serveWith(new(tls.Config), chain) }
	good, alone := serve(c[0].TLS()), c[1].TLS()
	alone.Certificate = alone.Certificate[:1]
	w.expect(0, "good - ", check("--host", good))
	w.expect(0, "not one for 127.0.0.1", check("--host", "https://"+good+"/"))
	w.expect(1, "revoked - ", check("--host", serve(alone)))
	w.expect(1, "revoked - ", check("--host", serve(alone), w.Files(w.CA.Self.DER)[0]))
	w.expect(3, "not-covered", check("--host", serve(w.Issue(1, 0)[0].TLS())))
	w.expect(2, "does not look like a TLS handshake", check("--host", w.URL[len("http://"):]))
	w.expect(2, "--host takes", check("--host", ""))
	wantText(t, w.do(2, check()...), "standard input is empty: give a certificate, or --host")

	for warning, configs := range map[string][]*tls.Config{
		"client certificate": {{ClientAuth: tls.RequireAnyClientCert, MaxVersion: tls.VersionTLS12}},
		"revoked - ": {
			{ClientAuth: tls.RequireAnyClientCert},
			{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS10},
			{MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256}},
		},
	} {
		for _, config := range configs {
			w.expect(1, warning, check("--host", serveWith(config, c[1].TLS())))
		}
	}
}
