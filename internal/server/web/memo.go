package web

import (
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// retryAfter is how long a failure is remembered. A file may have been mended.
const retryAfter = 30 * time.Second

// A memo keeps the latest results of one kind of load. Its loads run one at a
// time, which bounds their memory, and a hit never waits for one.
type memo[K comparable, V any] struct {
	results *lru.Cache[K, result[V]]
	now     func() time.Time
	loading sync.Mutex
}

type result[V any] struct {
	value V
	err   error
	at    time.Time
}

// A partial value is of use, but lacks something that a later load may find.
type partial interface{ incomplete() bool }

func newMemo[K comparable, V any](size int, now func() time.Time) *memo[K, V] {
	results, _ := lru.New[K, result[V]](size) // fails only for a size below 1
	return &memo[K, V]{results: results, now: now}
}

func (m *memo[K, V]) held(key K) (result[V], bool) {
	r, ok := m.results.Get(key)
	if !ok || m.now().Sub(r.at) < retryAfter {
		return r, ok
	}
	p, isPartial := any(r.value).(partial)
	return r, r.err == nil && (!isPartial || !p.incomplete())
}

func (m *memo[K, V]) get(key K, load func() (V, error)) (V, error) {
	if r, ok := m.held(key); ok {
		return r.value, r.err
	}
	m.loading.Lock()
	defer m.loading.Unlock()
	if r, ok := m.held(key); ok {
		return r.value, r.err
	}
	value, err := load()
	if !errors.Is(err, errLater) {
		m.results.Add(key, result[V]{value, err, m.now()})
	}
	return value, err
}

// A budget is the bytes of inputs that a visit may still read.
// The last read may overdraw it, so each visit gets further than the one before.
type budget int64

const visitBudget budget = 64 << 20

var errLater = errors.New("not read yet: reload the page")

func (b *budget) spend(bytes int64) error {
	if *b <= 0 {
		return errLater
	}
	*b -= budget(bytes)
	return nil
}
