package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/publisher"
)

func ExampleChecker_HTTPClient() {
	ctx, pki := context.Background(), startExample()
	defer pki.close()

	checker, err := client.NewChecker(ctx, pki.dir, client.CheckerOptions{
		Options: client.Options{Policy: pki.policy, Source: pki.source},
		// A certificate that is too new to be covered may pass.
		AllowUnknown: []client.Reason{client.ReasonNotCovered},
	})
	check(err)
	defer checker.Close()
	web, err := checker.HTTPClient(pki.client)
	check(err)

	req, err := http.NewRequestWithContext(ctx, http.MethodGet, pki.revokedSite, nil)
	check(err)
	resp, err := web.Do(req)
	if refusal, ok := errors.AsType[*client.RevocationError](err); ok {
		fmt.Println(refusal.Status, "in release", refusal.Release)
		return
	}
	check(err)
	check(resp.Body.Close())
	// Output: revoked in release 1
}

// An examplePKI is a publisher and a site with a revoked certificate, on loopback.
type examplePKI struct {
	dir, source, revokedSite string
	policy                   []byte
	client                   *http.Client // trusts the CA
	close                    func()
}

func startExample() *examplePKI {
	ctx, now, dir := context.Background(), time.Now(), must(os.MkdirTemp("", "example"))
	s, ca := must(stage.New(ctx, dir, "example.com/revocations", now)), simpki.NewCA("Example CA", nil, now)
	leaf := ca.Issue(now.Add(-time.Hour), simpki.Day)
	leaf.Revoke(now.Add(-time.Minute), simpki.KeyCompromise)
	paths := []string{must(s.Write("issued.pem", simpki.PEM(ca.Issued...))), must(s.Write("crl", ca.CRL(now, simpki.Day)))}
	must(s.Release(ctx, publisher.Request{Paths: paths}))

	site := httptest.NewUnstartedServer(http.NotFoundHandler())
	site.TLS, site.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{leaf.TLS()}}, log.New(io.Discard, "", 0)
	site.StartTLS()
	root, roots := must(x509.ParseCertificate(ca.Self.DER)), x509.NewCertPool()
	roots.AddCert(root)
	return &examplePKI{
		dir: filepath.Join(dir, "db"), source: s.URL, revokedSite: site.URL, policy: must(os.ReadFile(s.Data.PolicyPath())),
		client: &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "www.example.com"}}},
		close:  func() { site.Close(); s.Close(); check(os.RemoveAll(dir)) },
	}
}
