package fetch

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"
)

const (
	// maxHold caps a Retry-After, so that one absurd reply cannot cut a host
	// off for the life of the process.
	maxHold = time.Hour

	// maxWait is the longest hold that a request sits out.
	maxWait = 10 * time.Minute
)

// A host paces the requests to one name and port.
type host struct {
	slots    chan struct{}
	interval time.Duration

	mu   sync.Mutex
	next time.Time // the earliest start that the rate allows
	hold *hold     // the one that ends last, or nil
}

// A hold is a server's demand to be left alone.
type hold struct {
	until time.Time
	code  int
}

func (c *Client) host(u *url.URL) *host {
	name := hostOf(u)
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.hosts[name]
	if h == nil {
		h = &host{slots: make(chan struct{}, c.options.Connections)}
		if c.options.Rate > 0 {
			h.interval = time.Duration(min(float64(time.Second)/c.options.Rate, float64(maxHold)))
		}
		c.hosts[name] = h
	}
	return h
}

// enter waits until a request may start. After success, leave must follow.
func (h *host) enter(ctx context.Context, sleep func(context.Context, time.Duration) error) error {
	// Those who have a slot may be sitting out a hold that is too long for ctx.
	if _, err := h.check(ctx); err != nil {
		return err
	}
	select {
	case h.slots <- struct{}{}:
	case <-ctx.Done():
		return Interrupted(ctx)
	}
	if err := h.await(ctx, sleep); err != nil {
		h.leave()
		return err
	}
	return nil
}

func (h *host) leave() { <-h.slots }

// await sleeps until the request's turn, and again if a hold began meanwhile.
func (h *host) await(ctx context.Context, sleep func(context.Context, time.Duration) error) error {
	var served *hold
	for first := true; ; first = false {
		current, err := h.check(ctx)
		if err != nil || !first && current == served {
			return err
		}
		served = current
		if d := h.reserve(); d > 0 && sleep(ctx, d) != nil {
			return Interrupted(ctx)
		}
	}
}

// check returns the latest hold, and an error if there is no use in waiting.
func (h *host) check(ctx context.Context) (*hold, error) {
	if ctx.Err() != nil {
		return nil, Interrupted(ctx)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.hold != nil {
		if d := time.Until(h.hold.until); d > maxWait || d > 0 && outlasts(ctx, d) {
			return nil, &StatusError{Code: h.hold.code, final: true}
		}
	}
	return h.hold, nil
}

// reserve takes the next turn, and returns how far off it is.
func (h *host) reserve() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	start := later(now, h.next)
	if h.hold != nil {
		start = later(start, h.hold.until)
	}
	h.next = start.Add(h.interval)
	return start.Sub(now)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// refused returns the error for a reply's status. If the reply asks for
// relief, it holds back the whole host for at least pause.
func (h *host) refused(reply *http.Response, pause time.Duration) error {
	err := &StatusError{Code: reply.StatusCode}
	asked, ok := retryAfter(reply.Header)
	if err.holds = err.Code == http.StatusTooManyRequests || ok && err.transient(); !err.holds {
		return err
	}
	until := time.Now().Add(max(asked, pause))
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.hold == nil || until.After(h.hold.until) {
		h.hold = &hold{until, err.Code}
	}
	return err
}

// retryAfter reads a number of seconds, or a date by the server's own clock.
func retryAfter(h http.Header) (time.Duration, bool) {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxHold), true
	}
	t, err := http.ParseTime(value)
	if err != nil {
		return 0, false
	}
	return min(t.Sub(serverTime(h)), maxHold), true
}
