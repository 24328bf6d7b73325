package web

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/limelite-pki/limelite/formats"
)

// recountAfter is how long a counter remembers a failure, which may have been costly.
const recountAfter = 10 * time.Minute

var (
	errCounting = errors.New("the release is being counted, so reload the page in a while")
	errTooOld   = errors.New("a release this large is counted only while it is on the chart")
)

// A counter works out in the background the bounds that no visit can wait for, one
// at a time and the newest first. It only reads, and stops when none is waiting.
type counter struct {
	count   func(context.Context, *formats.Release) (bound, error)
	now     func() time.Time
	results *lru.Cache[formats.Ref, result[bound]]

	mu      sync.Mutex
	waiting []*formats.Release // oldest first
	running formats.Ref        // zero if idle
}

func newCounter(count func(context.Context, *formats.Release) (bound, error), now func() time.Time) *counter {
	results, _ := lru.New[formats.Ref, result[bound]](1024) // fails only for a size below 1
	return &counter{count: count, now: now, results: results}
}

// get never waits. It starts a count only if the release is recent, so that
// visitors cannot have the whole history counted.
func (c *counter) get(r *formats.Release, recent bool) (bound, error) {
	ref := r.Ref()
	c.mu.Lock()
	defer c.mu.Unlock()
	held, ok := c.results.Get(ref)
	switch {
	case ok && (held.err == nil || c.now().Sub(held.at) < recountAfter):
		return held.value, held.err
	case !recent:
		return bound{}, errTooOld
	case c.running.IsZero():
		c.running = ref
		go c.work(r)
	case c.running != ref:
		i, found := slices.BinarySearchFunc(c.waiting, r, func(a, b *formats.Release) int { return cmp.Compare(a.Number, b.Number) })
		if !found {
			c.waiting = slices.Insert(c.waiting, i, r)
			c.waiting = c.waiting[max(0, len(c.waiting)-chartLength):]
		}
	}
	return bound{}, errCounting
}

func (c *counter) work(r *formats.Release) {
	for r != nil {
		b, err := c.count(context.Background(), r)
		c.mu.Lock()
		c.results.Add(c.running, result[bound]{b, err, c.now()})
		r, c.running = nil, formats.Ref{}
		if n := len(c.waiting); n > 0 {
			r, c.waiting = c.waiting[n-1], c.waiting[:n-1]
			c.running = r.Ref()
		}
		c.mu.Unlock()
	}
}
