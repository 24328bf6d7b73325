package fetch

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	maxRedirects = 5
	stride       = 32 << 10 // the bytes that must arrive within Options.Stall
	maxValidator = 256
)

// follow makes one attempt. It follows redirects itself, so that each host on
// the way has its own limits. If a host asks for relief without saying for how
// long, it is left alone for pause.
func (c *Client) follow(ctx context.Context, r Request, pause time.Duration) (*Response, error) {
	u, err := parseURL(r.URL)
	if err != nil {
		return nil, err
	}
	for range maxRedirects + 1 {
		resp, location, err := c.exchange(ctx, u, r, pause)
		if location == "" {
			return resp, err
		}
		next, err := u.Parse(location)
		switch {
		case err != nil || !isHTTP(next):
			return nil, errBadRedirect
		case u.Scheme == "https" && next.Scheme == "http":
			return nil, errDowngrade
		}
		u = next
	}
	return nil, errRedirectLoop
}

// exchange sends one request to u, and returns the reply or where it points.
func (c *Client) exchange(ctx context.Context, u *url.URL, r Request, pause time.Duration) (resp *Response, location string, err error) {
	h := c.host(u)
	if err := h.enter(ctx, c.options.Sleep); err != nil {
		return nil, "", err
	}
	defer h.leave()

	limited, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(c.options.Timeout, func() { cancel(errTimeout) }).Stop()
	stall := time.AfterFunc(c.options.Stall, func() { cancel(errStalled) })
	defer stall.Stop()
	explain := func(err error) error {
		switch {
		case ctx.Err() != nil:
			return Interrupted(ctx)
		case limited.Err() != nil:
			return context.Cause(limited)
		}
		return classify(err)
	}

	transport := c.trusted
	if r.Untrusted {
		transport = c.untrusted
	}
	req, err := c.newRequest(limited, u, r)
	if err != nil {
		return nil, "", ErrURL
	}
	reply, err := transport.RoundTrip(req)
	if err != nil {
		return nil, "", explain(err)
	}
	defer func() { _ = reply.Body.Close() }()

	switch code := reply.StatusCode; {
	case isRedirect(code) && reply.Header.Get("Location") != "":
		return nil, reply.Header.Get("Location"), nil
	case code == http.StatusNotModified && isConditional(req):
		return &Response{NotModified: true, ETag: r.ETag, LastModified: r.LastModified}, "", nil
	case code != http.StatusOK:
		return nil, "", h.refused(reply, pause)
	case reply.ContentLength > r.MaxSize:
		return nil, "", tooLarge(r.MaxSize)
	}
	paced := &pacedReader{r: reply.Body, advance: func() { stall.Reset(c.options.Stall) }}
	paced.advance()
	body, err := io.ReadAll(io.LimitReader(paced, min(r.MaxSize, math.MaxInt64-1)+1))
	switch {
	case err != nil:
		return nil, "", explain(err)
	case int64(len(body)) > r.MaxSize:
		return nil, "", tooLarge(r.MaxSize)
	}
	return &Response{Body: body, ETag: validator(reply.Header.Get("ETag")), LastModified: lastModified(reply.Header)}, "", nil
}

func (c *Client) newRequest(ctx context.Context, u *url.URL, r Request) (*http.Request, error) {
	method := http.MethodGet
	if r.Body != nil {
		method = http.MethodPost
	}
	// Certificates hold URLs with spaces, which net/url escapes only in a path.
	req, err := http.NewRequestWithContext(ctx, method, strings.ReplaceAll(u.String(), " ", "%20"), bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	for name, value := range map[string]string{
		"User-Agent":        "limelite",
		"Content-Type":      r.ContentType,
		"If-None-Match":     validator(r.ETag),
		"If-Modified-Since": validator(r.LastModified),
	} {
		if value != "" {
			req.Header.Set(name, value)
		}
	}
	// Only a relative redirect inherits u.User, so no other host sees it.
	if u.User != nil {
		password, _ := u.User.Password()
		req.SetBasicAuth(u.User.Username(), password)
	}
	return req, nil
}

func isConditional(req *http.Request) bool {
	return req.Header.Get("If-None-Match") != "" || req.Header.Get("If-Modified-Since") != ""
}

func isRedirect(code int) bool {
	switch code {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// validator returns s if it is short, printable ASCII, and else nothing.
func validator(s string) string {
	if len(s) > maxValidator || strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return ""
	}
	return s
}

// lastModified returns the header of that name, if it lies before the reply's
// own date. Otherwise the file could change again and keep the same time.
func lastModified(h http.Header) string {
	modified, err := http.ParseTime(h.Get("Last-Modified"))
	if err != nil || !modified.Before(serverTime(h)) {
		return ""
	}
	return validator(h.Get("Last-Modified"))
}

// serverTime returns the time by the server's clock, if it gives it.
func serverTime(h http.Header) time.Time {
	if t, err := http.ParseTime(h.Get("Date")); err == nil {
		return t
	}
	return time.Now().Truncate(time.Second)
}

func tooLarge(limit int64) error { return fmt.Errorf("%w of %d bytes", ErrTooLarge, limit) }

// A pacedReader calls advance for each stride that it reads.
type pacedReader struct {
	r       io.Reader
	advance func()
	since   int
}

func (p *pacedReader) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	if p.since += n; p.since >= stride {
		p.since = 0
		p.advance()
	}
	return n, err
}
