// Package parallel does independent work on every core.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Map returns the result of f for each item, in order.
func Map[T, R any](items []T, f func(T) R) []R {
	results := make([]R, len(items))
	var next atomic.Int64
	var wg sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(items)) {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(items)); i = next.Add(1) - 1 {
				results[i] = f(items[i])
			}
		})
	}
	wg.Wait()
	return results
}
