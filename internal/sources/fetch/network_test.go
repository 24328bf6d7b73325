package fetch

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A network stands in for DNS and sockets. Whatever address is dialled, the
// connection is a pipe to one handler, so nothing leaves the process and the
// clock is synctest's.
type network struct {
	t     *testing.T
	began time.Time
	conns chan net.Conn
	names map[string][]string

	mu       sync.Mutex
	dialled  []string
	arrivals []time.Duration // of requests, since began
}

func simulate(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, began: time.Now(), conns: make(chan net.Conn), names: map[string][]string{}}
		server := &http.Server{ErrorLog: log.New(io.Discard, "", 0), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			n.mu.Lock()
			n.arrivals = append(n.arrivals, time.Since(n.began))
			n.mu.Unlock()
			handler(w, r)
		})}
		go func() { _ = server.Serve(n) }()
		t.Cleanup(func() {
			synctest.Wait()
			_ = server.Close()
		})
		test(t, n)
	})
}

func (n *network) Accept() (net.Conn, error) {
	if conn, ok := <-n.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (n *network) Close() error { close(n.conns); return nil }

func (n *network) Addr() net.Addr { return &net.TCPAddr{} }

func (n *network) dial(_ context.Context, _, address string) (net.Conn, error) {
	n.mu.Lock()
	n.dialled = append(n.dialled, address)
	n.mu.Unlock()
	near, far := net.Pipe()
	n.conns <- far
	return near, nil
}

func (n *network) resolve(_ context.Context, _, name string) (addrs []netip.Addr, err error) {
	for _, s := range n.names[name] {
		addrs = append(addrs, netip.MustParseAddr(s))
	}
	if addrs == nil {
		return nil, &net.DNSError{Name: name, Server: "10.9.9.9:53", IsNotFound: true}
	}
	return addrs, nil
}

func (n *network) client(o Options) *Client {
	if o.Dial == nil {
		o.Dial = n.dial
	}
	if o.Resolve == nil {
		o.Resolve = n.resolve
	}
	if o.Proxy == nil {
		o.Proxy = func(*http.Request) (*url.URL, error) { return nil, nil }
	}
	c := New(o)
	n.t.Cleanup(c.Close)
	return c
}

func (n *network) requests() []time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.arrivals)
}

func (n *network) wantDialled(want ...string) {
	n.t.Helper()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Equal(n.dialled, want) {
		n.t.Errorf("dialled %q, want %q", n.dialled, want)
	}
}

func get(t *testing.T, c *Client, r Request) *Response {
	t.Helper()
	resp, err := c.Do(t.Context(), r)
	if err != nil {
		t.Error(err)
		return &Response{}
	}
	return resp
}

// redirector sends a request on to its parameter "to", if it has one.
func redirector(w http.ResponseWriter, r *http.Request) {
	if to := r.URL.Query().Get("to"); to != "" {
		w.Header().Set("Location", to)
		w.WriteHeader(http.StatusFound)
		return
	}
	user, password, _ := r.BasicAuth()
	_, _ = io.WriteString(w, r.Host+" "+user+password)
}

// pause reports whether the client is still there after d.
func pause(r *http.Request, d time.Duration) bool {
	select {
	case <-r.Context().Done():
		return false
	case <-time.After(d):
		return true
	}
}
