package httpd

import (
	"context"
	"net/http"
	"net/netip"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// A Limit bounds the work that one client can cause.
type Limit struct {
	// Rate is how many requests of one kind a client may make in a second, after a
	// burst of 20 seconds' worth. Zero is no limit.
	Rate float64

	// Header, if set, is where a proxy in front puts the client's address.
	Header string

	// Kind sorts requests into a few kinds. Each has a budget of its own, so that
	// reading pages never costs a cosigner its turn. The kind "" is only a file, and
	// is not limited.
	Kind func(*http.Request) string
}

const (
	burst      = 20          // seconds
	maxClients = 1 << 16     // the least recent is forgotten
	workTime   = time.Minute // to answer a request that does work
)

type budget struct {
	client netip.Prefix
	kind   string
}

// Wrap returns next with the limit applied.
func (l Limit) Wrap(next http.Handler) http.Handler {
	budgets, _ := lru.New[budget, *rate.Limiter](maxClients) // it fails only on a size below 1
	allow := func(key budget) bool {
		limiter, ok := budgets.Get(key)
		if !ok {
			limiter = rate.NewLimiter(rate.Limit(l.Rate), int(min(l.Rate*burst, 1<<30))+1)
			if raced, ok, _ := budgets.PeekOrAdd(key, limiter); ok {
				limiter = raced
			}
		}
		return limiter.Allow()
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		kind := l.Kind(r)
		if kind == "" {
			next.ServeHTTP(w, r)
			return
		}
		if l.Rate > 0 && !allow(budget{l.client(r), kind}) {
			w.Header().Set("Retry-After", "1")
			w.Header().Set("Cache-Control", "no-store")
			http.Error(w, "too many requests: try again in a moment", http.StatusTooManyRequests)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), workTime)
		defer cancel()
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(workTime + 10*time.Second))
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// client returns the sender's address or, for IPv6, the /64 that it can choose from.
func (l Limit) client(r *http.Request) netip.Prefix {
	sender := r.RemoteAddr
	if values := r.Header.Values(l.Header); l.Header != "" && len(values) > 0 {
		// The proxy wrote the last address. Any before it are the client's word.
		list := values[len(values)-1]
		sender = strings.TrimSpace(list[strings.LastIndexByte(list, ',')+1:])
	}
	addr, err := netip.ParseAddr(sender)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(sender)
		addr = withPort.Addr()
	}
	addr = addr.Unmap()
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64))
	return prefix
}
