// Package fetch downloads from servers that may be slow, overloaded or hostile.
//
// A [Client] limits what it asks of each host, retries what may pass, bounds
// the time and size of each reply, and keeps untrusted URLs away from private
// addresses. Its errors are fit for the public log. docs/guides/web-pki.md is the
// manual.
package fetch

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// Options configure a Client. A field that is zero takes its default.
type Options struct {
	// Connections is how many requests one host has at once: 4 by default.
	Connections int

	// Rate is how many requests one host gets in a second: 50 by default, and
	// any number if it is negative.
	Rate float64

	// Retries is how often a request is repeated after a failure that may
	// pass: 3 times by default, and never if it is negative.
	Retries int

	// Timeout bounds one exchange with a server: 5 minutes by default.
	Timeout time.Duration

	// Stall bounds the wait for a reply's header, and then for each 32 KiB of
	// its body: 30 seconds by default.
	Stall time.Duration

	// Distrust makes every request Untrusted.
	Distrust bool

	// AllowPrivate treats untrusted URLs like any other.
	AllowPrivate bool

	// Sleep does all waiting between requests. The client does not check that
	// the time has passed, so a test's Sleep may return at once.
	Sleep func(context.Context, time.Duration) error

	// The rest stand in for the system's network, proxy settings and TLS roots.
	// Resolve is used for untrusted URLs only, and Proxy never for those.
	Dial    func(ctx context.Context, network, address string) (net.Conn, error)
	Resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Proxy   func(*http.Request) (*url.URL, error)
	Roots   *x509.CertPool
}

func (o Options) withDefaults() Options {
	o.Connections = cmp.Or(max(o.Connections, 0), 4)
	o.Rate = cmp.Or(o.Rate, 50)
	o.Retries = max(cmp.Or(o.Retries, 3), 0)
	o.Timeout = cmp.Or(max(o.Timeout, 0), 5*time.Minute)
	o.Stall = cmp.Or(max(o.Stall, 0), 30*time.Second)
	if o.Sleep == nil {
		o.Sleep = durable.Sleep
	}
	if o.Dial == nil {
		o.Dial = (&net.Dialer{Timeout: o.Stall}).DialContext
	}
	if o.Resolve == nil {
		o.Resolve = net.DefaultResolver.LookupNetIP
	}
	if o.Proxy == nil {
		o.Proxy = http.ProxyFromEnvironment
	}
	return o
}

// defaultMaxSize is the limit of a Request that states none.
const defaultMaxSize = 16 << 20

// A Request is a GET, or a POST if it has a Body. It must be safe to repeat.
type Request struct {
	URL     string // http or https; a user and password in it are sent as basic authentication
	MaxSize int64  // of the reply's body, after decompression

	Body        []byte
	ContentType string

	// The validators of an earlier Response make the request conditional.
	ETag, LastModified string

	// Untrusted marks a URL that the operator did not choose, such as one from
	// a certificate or CRL. It reaches only public addresses, and no proxy.
	Untrusted bool
}

// A Response is a reply with status 200, or 304 to a conditional request.
type Response struct {
	Body        []byte
	NotModified bool

	// The validators are empty if absent, or if they might miss a change.
	ETag, LastModified string
}

// A Client makes requests. It is safe for concurrent use, and its limits hold
// for all its callers together.
type Client struct {
	options Options

	// Each transport has its own pool, so an untrusted request cannot ride on
	// a connection that the guard has not seen.
	trusted, untrusted *http.Transport

	mu    sync.Mutex
	hosts map[string]*host
}

// New returns a client.
func New(options Options) *Client {
	o := options.withDefaults()
	trusted := &http.Transport{
		Proxy:                  o.Proxy,
		DialContext:            o.Dial,
		TLSClientConfig:        &tls.Config{RootCAs: o.Roots},
		TLSHandshakeTimeout:    o.Stall,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: o.Stall},
		MaxIdleConns:           512,
		MaxIdleConnsPerHost:    o.Connections,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: 64 << 10,
	}
	untrusted := trusted
	if !o.AllowPrivate {
		untrusted = trusted.Clone()
		// A proxy would resolve the name again, out of the guard's sight.
		untrusted.Proxy, untrusted.DialContext = nil, o.dialPublic
	}
	return &Client{options: o, trusted: trusted, untrusted: untrusted, hosts: map[string]*host{}}
}

// Connections returns how many requests one host has at once, which is how
// many workers are worth starting for it.
func (c *Client) Connections() int { return c.options.Connections }

// Close closes idle connections. The client can still be used.
func (c *Client) Close() {
	c.trusted.CloseIdleConnections()
	c.untrusted.CloseIdleConnections()
}

// Do makes a request, follows redirects, and retries. It returns when ctx ends
// at the latest. Its error is an [*Error].
func (c *Client) Do(ctx context.Context, r Request) (*Response, error) {
	r.MaxSize = cmp.Or(max(r.MaxSize, 0), defaultMaxSize)
	r.Untrusted = r.Untrusted || c.options.Distrust
	resp, err := c.retry(ctx, r)
	if err != nil {
		return nil, &Error{URL: Redact(r.URL), Err: err}
	}
	return resp, nil
}

func (c *Client) retry(ctx context.Context, r Request) (*Response, error) {
	for attempt := 0; ; attempt++ {
		pause := backoff(attempt)
		resp, err := c.follow(ctx, r, pause)
		if err == nil || attempt == c.options.Retries || !worthRetrying(err) {
			return resp, err
		}
		// A hold makes the next attempt wait, with all else for that host.
		if status, ok := errors.AsType[*StatusError](err); ok && status.holds {
			continue
		}
		if outlasts(ctx, pause) || c.options.Sleep(ctx, pause) != nil {
			return nil, err
		}
	}
}

// backoff doubles from a second to about a minute. Up to half is taken off at
// random, so that requests which failed together do not return together.
func backoff(attempt int) time.Duration {
	d := time.Second << min(attempt, 6)
	return d - rand.N(d/2)
}

// outlasts reports whether a wait of d would pass ctx's deadline.
func outlasts(ctx context.Context, d time.Duration) bool {
	deadline, ok := ctx.Deadline()
	return ok && time.Until(deadline) <= d
}
