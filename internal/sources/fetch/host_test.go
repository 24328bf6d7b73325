package fetch

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const second = time.Second

func TestLimitsForEachHost(t *testing.T) {
	for _, tt := range []struct {
		options Options
		want    []time.Duration // for one host; the other gets the same
	}{
		{Options{Connections: 2, Rate: -1}, []time.Duration{0, 0, 10 * second, 10 * second}},
		{Options{Rate: 0.5}, []time.Duration{0, 2 * second, 4 * second, 6 * second}},
	} {
		simulate(t, func(_ http.ResponseWriter, r *http.Request) { pause(r, 10*second) }, func(t *testing.T, n *network) {
			c := n.client(tt.options)
			var wg sync.WaitGroup
			for _, host := range []string{"a.test", "A.test", "a.test:80", "a.test.", "b.test", "b.test", "b.test", "b.test"} {
				wg.Go(func() { get(t, c, Request{URL: "http://" + host}) })
			}
			wg.Wait()
			if got, want := n.requests(), slices.Sorted(slices.Values(slices.Repeat(tt.want, 2))); !slices.Equal(got, want) {
				t.Errorf("requests at %v, want %v", got, want)
			}
		})
	}
}

func TestRetries(t *testing.T) {
	for code, attempts := range map[int]int{204: 1, 206: 1, 304: 1, 403: 1, 404: 1, 501: 1, 408: 4, 429: 4, 500: 4, 503: 4} {
		simulate(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }, func(t *testing.T, n *network) {
			_, err := n.client(Options{}).Do(t.Context(), Request{URL: "http://a.test"})
			at := n.requests()
			if status, ok := errors.AsType[*StatusError](err); !ok || status.Code != code || len(at) != attempts {
				t.Fatalf("status %d: %d attempts: %v", code, len(at), err)
			}
			for i := 1; i < len(at); i++ {
				if gap, most := at[i]-at[i-1], second<<(i-1); gap <= most/2 || gap > most {
					t.Errorf("status %d: retry %d came after %v", code, i, gap)
				}
			}
		})
	}
}

// refuseOnce answers the first request with 503 and a Retry-After. Its clock is
// years off.
func refuseOnce(retryAfter string) http.HandlerFunc {
	var refused atomic.Bool
	return func(w http.ResponseWriter, _ *http.Request) {
		if !refused.Swap(true) {
			w.Header().Set("Date", "Wed, 01 Jan 2020 00:00:00 GMT")
			w.Header().Set("Retry-After", retryAfter)
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}
}

func TestRetryAfterHoldsBackTheHost(t *testing.T) {
	for _, retryAfter := range []string{"90", "Wed, 01 Jan 2020 00:01:30 GMT"} {
		simulate(t, refuseOnce(retryAfter), func(t *testing.T, n *network) {
			c := n.client(Options{Rate: 1})
			var wg sync.WaitGroup
			for range 2 { // the second already has its turn when the first is refused
				wg.Go(func() { get(t, c, Request{URL: "http://a.test"}) })
			}
			synctest.Wait()
			get(t, c, Request{URL: "http://b.test"})
			wg.Wait()
			if got, want := n.requests(), []time.Duration{0, 0, 90 * second, 91 * second}; !slices.Equal(got, want) {
				t.Errorf("requests at %v, want %v", got, want)
			}
		})
	}
}

func TestLongHoldFailsAtOnce(t *testing.T) {
	for retryAfter, deadline := range map[string]time.Duration{"90": time.Minute, "99999999999999999999": 1000 * time.Hour} {
		simulate(t, refuseOnce(retryAfter), func(t *testing.T, n *network) {
			ctx, cancel := context.WithTimeout(t.Context(), deadline)
			defer cancel()
			c := n.client(Options{})
			for range 2 {
				_, err := c.Do(ctx, Request{URL: "http://a.test"})
				if status, ok := errors.AsType[*StatusError](err); !ok || status.Code != 503 || time.Since(n.began) != 0 || len(n.requests()) != 1 {
					t.Errorf("after %v and %d requests: %v", time.Since(n.began), len(n.requests()), err)
				}
			}
			time.Sleep(maxHold)
			get(t, c, Request{URL: "http://a.test"})
		})
	}
}

func TestSleepMayReturnAtOnce(t *testing.T) {
	simulate(t, refuseOnce("90"), func(t *testing.T, n *network) {
		var slept []time.Duration
		get(t, n.client(Options{Sleep: func(_ context.Context, d time.Duration) error {
			slept = append(slept, d)
			return nil
		}}), Request{URL: "http://a.test"})
		if !slices.Equal(slept, []time.Duration{90 * second}) || time.Since(n.began) != 0 {
			t.Errorf("slept %v in %v", slept, time.Since(n.began))
		}
	})
}

func TestDeadlineEndsEveryWait(t *testing.T) {
	simulate(t, func(_ http.ResponseWriter, r *http.Request) { pause(r, time.Hour) }, func(t *testing.T, n *network) {
		ctx, cancel := context.WithTimeout(t.Context(), 5*second)
		defer cancel()
		c := n.client(Options{Connections: 2, Rate: 0.01})
		var wg sync.WaitGroup
		for range 3 { // for a reply, a turn and a connection
			wg.Go(func() {
				_, err := c.Do(ctx, Request{URL: "http://a.test"})
				if !errors.Is(err, context.DeadlineExceeded) || !errors.Is(err, ErrInterrupted) || time.Since(n.began) != 5*second {
					t.Errorf("after %v: %v", time.Since(n.began), err)
				}
			})
		}
		wg.Wait()
	})
}
