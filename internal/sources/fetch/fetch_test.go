package fetch

import (
	"compress/gzip"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/base/text"
)

func rootsOf(server *httptest.Server) *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return roots
}

func TestPostIsRepeatedWhole(t *testing.T) {
	var calls atomic.Int64
	simulate(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch {
		case calls.Add(1) == 1:
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/":
			http.Redirect(w, r, "/a b?c=d e", http.StatusMovedPermanently)
		default:
			fmt.Fprint(w, r.Method, " ", r.RequestURI, " ", r.UserAgent(), " ", r.Header.Get("Content-Type"), " ", string(body))
		}
	}, func(t *testing.T, n *network) {
		resp := get(t, n.client(Options{}), Request{URL: "http://a.test/", Body: []byte("hello"), ContentType: "x/y"})
		if want := "POST /a%20b?c=d%20e limelite x/y hello"; string(resp.Body) != want {
			t.Errorf("got %q, want %q", resp.Body, want)
		}
	})
}

func TestConditionalRequests(t *testing.T) {
	modified := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC) // when synctest's clock starts
	simulate(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		http.ServeContent(w, r, "", modified, strings.NewReader("body"))
	}, func(t *testing.T, n *network) {
		c := n.client(Options{})
		if resp := get(t, c, Request{URL: "http://a.test"}); resp.LastModified != "" {
			t.Error("kept the date of a file that could change again in the same second")
		}
		time.Sleep(second)
		resp := get(t, c, Request{URL: "http://a.test"})
		for r, want := range map[[2]string]bool{{resp.ETag, ""}: true, {"", resp.LastModified}: true, {`"2"`, ""}: false, {"\n", "\x00"}: false} {
			if got := get(t, c, Request{URL: "http://a.test", ETag: r[0], LastModified: r[1]}); got.NotModified != want || (len(got.Body) == 0) != want {
				t.Errorf("with %q: %+v", r, got)
			}
		}
	})
}

func TestSizeLimit(t *testing.T) {
	const size = 1 << 20
	simulate(t, func(w http.ResponseWriter, r *http.Request) {
		var out io.Writer = w
		switch r.URL.Path {
		case "/stated":
			w.Header().Set("Content-Length", fmt.Sprint(size))
		case "/gzip":
			w.Header().Set("Content-Encoding", "gzip")
			z := gzip.NewWriter(w)
			defer func() { _ = z.Close() }()
			out = z
		}
		_, _ = out.Write(make([]byte, size))
	}, func(t *testing.T, n *network) {
		c := n.client(Options{})
		for _, path := range []string{"/stated", "/chunked", "/gzip"} {
			if resp := get(t, c, Request{URL: "http://a.test" + path, MaxSize: size}); len(resp.Body) != size {
				t.Errorf("%s: %d bytes", path, len(resp.Body))
			}
			if _, err := c.Do(t.Context(), Request{URL: "http://a.test" + path, MaxSize: size - 1}); !errors.Is(err, ErrTooLarge) {
				t.Errorf("%s: %v", path, err)
			}
		}
	})
}

func TestTimeLimits(t *testing.T) {
	for _, tt := range []struct {
		name          string
		chunk, chunks int // one every 20 seconds
		want          error
		after         time.Duration
	}{
		{"trickle", 100, 1000, errStalled, 30 * second},
		{"endless", 2 * stride, 1000, errTimeout, 290 * second},
		{"slow but steady", 2 * stride, 5, nil, 100 * second},
	} {
		simulate(t, func(w http.ResponseWriter, r *http.Request) {
			for range tt.chunks {
				_, _ = w.Write(make([]byte, tt.chunk))
				if http.NewResponseController(w).Flush() != nil || !pause(r, 20*second) {
					return
				}
			}
		}, func(t *testing.T, n *network) {
			_, err := n.client(Options{Retries: -1, Timeout: 290 * second}).Do(t.Context(), Request{URL: "http://a.test"})
			if !errors.Is(err, tt.want) || time.Since(n.began) != tt.after {
				t.Errorf("%s: after %v: %v", tt.name, time.Since(n.began), err)
			}
		})
	}
}

func TestCredentialsStayWithTheirHost(t *testing.T) {
	simulate(t, redirector, func(t *testing.T, n *network) {
		for to, want := range map[string]string{"/here": "a.test mesecret", "http://b.test/": "b.test ", "//b.test/": "b.test "} {
			if resp := get(t, n.client(Options{}), Request{URL: "http://me:secret@a.test/?to=" + to}); string(resp.Body) != want {
				t.Errorf("to %s: got %q, want %q", to, resp.Body, want)
			}
		}
	})
}

func TestErrorText(t *testing.T) {
	handler := func(w http.ResponseWriter, r *http.Request) {
		reply, ok := map[string]string{
			"/cut":    "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort",
			"/noise":  "\x1b[2J owned\r\n\r\n",
			"/status": "HTTP/1.1 404 \x1b[2J owned\r\n\r\n",
			"/gzip":   "HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\nthis is not gzip",
			"/loop":   "HTTP/1.1 302 Found\r\nLocation: /loop\r\nConnection: close\r\n\r\n",
			"/file":   "HTTP/1.1 302 Found\r\nLocation: file:///owned\r\n\r\n",
		}[r.URL.Path]
		if !ok {
			pause(r, time.Hour)
		} else if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, reply)
			_ = conn.Close()
		}
	}
	for target, want := range map[string]string{
		"http://a.test/cut":    "the reply was cut off",
		"http://a.test/noise":  "the connection broke, or the reply is not HTTP",
		"http://a.test/status": "the server answered 404 Not Found",
		"http://a.test/gzip":   "the reply's compression is damaged",
		"http://a.test/loop":   "redirects too many times",
		"http://a.test/file":   "redirects to something that is not an http or https URL",
		"http://a.test/silent": "the server is silent or too slow",
		"http://a.test:81/":    "the host refuses connections",
		"http://nowhere.test/": "the host name does not resolve",
		"ldap://a.test/":       "not an http or https URL",
		"http:///path":         "not an http or https URL",
	} {
		simulate(t, handler, func(t *testing.T, n *network) {
			n.names["a.test"] = []string{"11.0.0.1"}
			c := n.client(Options{Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
				if strings.HasSuffix(address, ":81") {
					return nil, &net.OpError{Op: "dial", Source: &net.TCPAddr{Port: 54321}, Err: syscall.ECONNREFUSED}
				}
				return n.dial(ctx, network, address)
			}})
			_, err := c.Do(t.Context(), Request{URL: strings.Replace(target, "://", "://me:secret@", 1), Untrusted: true})
			if want = target + ": " + want; fmt.Sprint(err) != want {
				t.Errorf("got  %v\nwant %s", err, want)
			}
		})
	}
}

func TestTLS(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(redirector))
	defer plain.Close()
	server := httptest.NewUnstartedServer(http.HandlerFunc(redirector))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()

	_, err := New(Options{Roots: x509.NewCertPool()}).Do(t.Context(), Request{URL: server.URL})
	if !strings.Contains(fmt.Sprint(err), "TLS certificate") {
		t.Errorf("with no roots: %v", err)
	}
	c := New(Options{Roots: rootsOf(server)})
	get(t, c, Request{URL: plain.URL + "?to=" + server.URL})
	if _, err := c.Do(t.Context(), Request{URL: server.URL + "?to=" + plain.URL}); !errors.Is(err, errDowngrade) {
		t.Errorf("from https to http: %v", err)
	}
}

func FuzzRedact(f *testing.F) {
	for raw, want := range map[string]string{
		"http://a.test/x@y.crl":                   "http://a.test/x@y.crl",
		"https://me:se@cret@a.test:8443/x#secret": "https://a.test:8443/x",
		"http://me:se/c?r#et@a.test/x":            "http://a.test/x",
		"me:secret@a.test/x":                      "a.test/x",
		"http://a.test/?cmd=crl&issuer=CN%3DA":    "http://a.test/?cmd=crl&issuer=CN%3DA",
		"http://a.test/?sig=secret&secret&c2U=":   "http://a.test/?sig=***&***&***",
		"http://a.test/?cmd=crl;key=secret":       "http://a.test/?cmd=***",
		"http://a.test/\x1b[2J\n":                 `http://a.test/\x1b[2J\n`,
	} {
		if got := Redact(raw); got != want {
			f.Errorf("Redact(%q) = %q, want %q", raw, got, want)
		}
		f.Add(raw)
	}
	f.Add("http://a.test/" + strings.Repeat("é", 5000))
	f.Fuzz(func(t *testing.T, raw string) {
		if got := Redact(raw); got != text.Printable(got) || len(got) > 6*maxShown {
			t.Errorf("Redact(%q) = %q", raw, got)
		}
	})
}
