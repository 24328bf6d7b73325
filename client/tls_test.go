package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A tlsWorld has a release in which one certificate is good and one revoked. A
// third was issued after it.
type tlsWorld struct {
	*st.World
	good, revoked, unknown *simpki.Certificate
	roots                  *x509.CertPool
}

func newTLSWorld(t *testing.T) *tlsWorld {
	w := &tlsWorld{World: st.New(t), roots: x509.NewCertPool()}
	c := w.Issue(2, time.Hour)
	w.good, w.revoked = c[0], c[1]
	w.revoked.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.unknown = w.Issue(1, 0)[0]
	w.roots.AddCert(st.Must(x509.ParseCertificate(w.CA.Self.DER))(t))
	return w
}

func (w *tlsWorld) options() client.CheckerOptions {
	return client.CheckerOptions{Options: client.Options{Policy: w.Policy(), Source: w.URL, Now: w.Now}, Logger: slog.New(slog.DiscardHandler)}
}

func (w *tlsWorld) checker(opts client.CheckerOptions) *client.Checker {
	c := st.Must(client.NewChecker(w.T.Context(), filepath.Join(w.Dir, "shared"), opts))(w.T)
	w.T.Cleanup(c.Close)
	return c
}

// config returns the config of either end, which shows c unless that is nil.
func (w *tlsWorld) config(c *simpki.Certificate) *tls.Config {
	config := &tls.Config{RootCAs: w.roots, ClientCAs: w.roots, ServerName: "www.example.com", Time: w.Now, ClientAuth: tls.VerifyClientCertIfGiven}
	if c != nil {
		config.Certificates = []tls.Certificate{c.TLS()}
	}
	return config
}

// outcome returns "accepted", "revoked", the reason for an unknown, or the error.
func outcome(err error) string {
	refusal, ok := errors.AsType[*client.RevocationError](err)
	switch {
	case err == nil:
		return "accepted"
	case !ok:
		return err.Error()
	case refusal.Status == client.Revoked:
		return "revoked"
	}
	return string(refusal.Reason)
}

// handshake connects the two, and returns the outcome at each end.
func handshake(t *testing.T, clientConfig, serverConfig *tls.Config) (atClient, atServer string, resumed bool) {
	listener := st.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	defer func() { _ = listener.Close() }()
	raw := st.Must(new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()))(t)
	server, conn := tls.Server(st.Must(listener.Accept())(t), serverConfig), tls.Client(raw, clientConfig)
	var wg sync.WaitGroup
	wg.Go(func() {
		_, err := server.Write([]byte{0})
		atServer, _ = outcome(err), server.Close()
	})
	_, err := io.ReadFull(conn, make([]byte, 1)) // which also takes the session ticket
	resumed, _ = conn.ConnectionState().DidResume, conn.Close()
	wg.Wait()
	return outcome(err), atServer, resumed
}

func TestPeers(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	lenient := w.options()
	lenient.AllowUnknown = []client.Reason{client.ReasonNotCovered}
	strict, tolerant := w.checker(w.options()), w.checker(lenient)
	expect := func(checker *client.Checker, c *simpki.Certificate, want string) {
		t.Helper()
		if got, _, _ := handshake(t, checker.TLSConfig(w.config(nil)), w.config(c)); got != want {
			t.Errorf("a client: %s, want %s", got, want)
		}
		if _, got, _ := handshake(t, w.config(c), checker.TLSConfig(w.config(w.good))); got != want {
			t.Errorf("a server: %s, want %s", got, want)
		}
		chooser := &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return w.config(w.good), nil }}
		if _, got, _ := handshake(t, w.config(c), checker.TLSConfig(chooser)); got != want {
			t.Errorf("a server with a config for each client: %s, want %s", got, want)
		}
	}
	expect(strict, w.good, "accepted")
	expect(strict, w.revoked, "revoked")
	expect(strict, w.unknown, "not-covered")
	expect(tolerant, w.unknown, "accepted")
	expect(tolerant, w.revoked, "revoked")

	if _, got, _ := handshake(t, w.config(nil), strict.TLSConfig(w.config(w.good))); got != "accepted" {
		t.Errorf("a client that need show no certificate: %s", got)
	}
	careless := w.config(nil)
	careless.InsecureSkipVerify = true
	if got, _, _ := handshake(t, strict.TLSConfig(careless), w.config(w.good)); got == "accepted" {
		t.Error("a chain that was not verified is accepted")
	}
	picky := w.config(nil)
	picky.VerifyConnection = func(tls.ConnectionState) error { return errors.New("its own check") }
	if got, _, _ := handshake(t, strict.TLSConfig(picky), w.config(w.good)); got != "its own check" {
		t.Errorf("the config's own check gives %s", got)
	}
	w.Advance(4 * simpki.Day)
	expect(tolerant, w.good, "stale")
}

// await waits for the background to reach a release.
func await(t *testing.T, c *client.Checker, release uint64) {
	for c.DB().Info().Release < release && t.Context().Err() == nil {
		time.Sleep(time.Millisecond)
	}
}

func TestResumedAfterRevocation(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	opts := w.options()
	opts.Interval = 20 * time.Millisecond
	a, b := w.checker(opts), w.checker(opts) // they share the folder
	type pair struct{ client, server *tls.Config }
	var pairs []pair
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		dial := func() *tls.Config {
			config := w.config(w.good)
			config.MaxVersion, config.ClientSessionCache = version, tls.NewLRUClientSessionCache(1)
			return config
		}
		pairs = append(pairs, pair{a.TLSConfig(dial()), w.config(w.good)}, pair{dial(), b.TLSConfig(w.config(w.good))})
	}
	for i, p := range pairs {
		handshake(t, p.client, p.server)
		if got, _, resumed := handshake(t, p.client, p.server); got != "accepted" || !resumed {
			t.Fatalf("pair %d: %s, and resumed is %v", i, got, resumed)
		}
	}
	w.Advance(time.Hour)
	w.good.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	await(t, a, 2)
	await(t, b, 2)
	for i, p := range pairs {
		if atClient, atServer, _ := handshake(t, p.client, p.server); []string{atClient, atServer}[i%2] != "revoked" {
			t.Errorf("pair %d: %s, and %s", i, atClient, atServer)
		}
	}
}

func TestRevokedIntermediate(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	sub := simpki.NewCA("Intermediate", w.CA, w.Now())
	leaf := sub.Issue(w.Now(), simpki.Day)
	sub.Self.Revoke(w.Now(), simpki.KeyCompromise)
	w.Advance(time.Hour)
	w.Publish(append(w.Everything(), w.Files(leaf.DER, sub.CRL(w.Now(), simpki.Day))...)...)
	if got, _, _ := handshake(t, w.checker(w.options()).TLSConfig(w.config(nil)), w.config(leaf)); got != "revoked" {
		t.Error(got)
	}
}

func TestHTTPClient(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	checker := w.checker(w.options())
	get := func(c *http.Client, url string) (string, int) {
		resp, err := c.Do(st.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))(t))
		if err != nil {
			return outcome(err), 0
		}
		st.Check(t, resp.Body.Close())
		return outcome(nil), resp.ProtoMajor
	}
	for c, want := range map[*simpki.Certificate]string{w.good: "accepted", w.revoked: "revoked"} {
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.TLS, server.EnableHTTP2, server.Config.ErrorLog = w.config(c), true, slog.NewLogLogger(slog.DiscardHandler, 0)
		server.StartTLS()
		defer server.Close()
		base := &http.Client{Transport: &http.Transport{TLSClientConfig: w.config(nil), ForceAttemptHTTP2: true}}
		if got, _ := get(base, server.URL); got != "accepted" { // and its connection stays open
			t.Fatal(got)
		}
		if got, major := get(st.Must(checker.HTTPClient(base))(t), server.URL); got != want || c == w.good && major != 2 {
			t.Errorf("%s by HTTP/%d, want %s", got, major, want)
		}
	}
	dial := func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }
	for _, transport := range []http.RoundTripper{&http.Transport{DialTLSContext: dial}, http.NewFileTransport(http.Dir(w.Dir))} {
		_, err := checker.HTTPClient(&http.Client{Transport: transport})
		st.WantError(t, err, "cannot be checked")
	}
}

func TestCheckerWithoutItsSource(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	dir, offline := filepath.Join(w.Dir, "shared"), w.options()
	offline.Source = t.TempDir()
	fails := func(opts client.CheckerOptions) {
		t.Helper()
		if _, err := client.NewChecker(t.Context(), dir, opts); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("got %v, want the update's error", err)
		}
	}
	fails(offline)
	w.checker(w.options())
	offline.Interval = 5 * time.Millisecond
	c := w.checker(offline)
	w.Expect(c.DB(), "revoked", w.revoked)

	stricter, narrower := offline, offline
	stricter.Policy, narrower.Channel = w.Policy("require own-ca"), "priority"
	fails(stricter)
	fails(narrower)

	// Another process can reach the source.
	w.Publish()
	w.checker(w.options())
	await(t, c, 2)
}

// A leaf may have several verified chains, of which one that passes is enough.
func TestSeveralChains(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	sub, other := simpki.NewCA("Intermediate", w.CA, w.Now()), simpki.NewCA("Another root", nil, w.Now())
	cross, kept, gone := other.CrossCertify(sub), sub.Issue(w.Now(), simpki.Day), sub.Issue(w.Now(), simpki.Day)
	sub.Self.Revoke(w.Now(), simpki.Superseded)
	gone.Revoke(w.Now(), simpki.KeyCompromise)
	w.Advance(time.Hour)
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(kept, gone, cross, other.Self), sub.CRL(w.Now(), simpki.Day), other.CRL(w.Now(), simpki.Day))...)...)
	checker := w.checker(w.options())
	expect := func(leaf *simpki.Certificate, want string) {
		t.Helper()
		for _, cas := range [][][]byte{{sub.Self.DER, cross.DER}, {cross.DER, sub.Self.DER}} {
			server := w.config(leaf)
			server.Certificates[0].Certificate = append([][]byte{leaf.DER}, cas...)
			if got, _, _ := handshake(t, checker.TLSConfig(w.config(nil)), server); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
	expect(kept, "revoked") // the other chain is shown, and leads to no trusted root
	w.roots.AddCert(st.Must(x509.ParseCertificate(other.Self.DER))(t))
	expect(kept, "accepted")
	expect(gone, "revoked")
}

func TestThroughAProxy(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	checker := w.checker(w.options())
	serve := func(c *simpki.Certificate, handler http.Handler) *httptest.Server {
		server := httptest.NewUnstartedServer(handler)
		server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, 0)
		if t.Cleanup(server.Close); c == nil {
			server.Start()
		} else {
			server.TLS = w.config(c)
			server.StartTLS()
		}
		return server
	}
	for _, c := range []struct {
		proxy, site *simpki.Certificate
		want        string
	}{{nil, w.good, "accepted"}, {nil, w.revoked, "revoked"}, {w.good, w.good, "accepted"}, {w.good, w.revoked, "revoked"}, {w.revoked, w.good, "revoked"}} {
		site := serve(c.site, http.NotFoundHandler())
		proxy := serve(c.proxy, http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
			far := st.Must(new(net.Dialer).DialContext(t.Context(), "tcp", site.Listener.Addr().String()))(t)
			near, _, err := http.NewResponseController(rw).Hijack()
			st.Check(t, err)
			_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
			go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
			_, _ = io.Copy(near, far)
			_ = near.Close()
		}))
		transport := &http.Transport{TLSClientConfig: w.config(nil), DisableKeepAlives: true, Proxy: http.ProxyURL(st.Must(url.Parse(proxy.URL))(t))}
		web := st.Must(checker.HTTPClient(&http.Client{Transport: transport}))(t)
		resp, err := web.Do(st.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, site.URL, nil))(t))
		if err == nil {
			st.Check(t, resp.Body.Close())
		}
		if got := outcome(err); got != c.want {
			t.Errorf("through %s: %s, want %s", proxy.URL, got, c.want)
		}
	}
}

func TestUpdatesHaveJitter(t *testing.T) {
	t.Parallel()
	w := newTLSWorld(t)
	opts := w.options()
	opts.Source, opts.Interval = w.Data.Public(), time.Hour
	synctest.Test(t, func(t *testing.T) {
		var waits []time.Duration
		last := time.Now()
		opts.Now = func() time.Time { // each update reads the clock once
			waits, last = append(waits, time.Since(last)), time.Now()
			return w.Now()
		}
		c := st.Must(client.NewChecker(t.Context(), t.TempDir(), opts))(t)
		time.Sleep(60 * time.Hour)
		c.Close()
		if len(waits) < 40 {
			t.Fatalf("%d updates in 60 hours", len(waits))
		}
		least, most := slices.Min(waits[1:]), slices.Max(waits[1:])
		if least < 30*time.Minute || most >= 90*time.Minute || most-least < 20*time.Minute {
			t.Errorf("the waits are from %s to %s, want them spread over 30 to 90 minutes", least, most)
		}
	})
}
