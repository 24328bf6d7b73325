package distinct

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

func TestCount(t *testing.T) {
	const limit = 4096
	for _, tt := range []struct{ n, tolerance uint64 }{{0, 0}, {limit, 0}, {limit + 1, 300}, {500_000, 30_000}} {
		rng, hashes := rand.New(rand.NewPCG(1, 0)), make([]uint64, tt.n)
		for i := range hashes {
			hashes[i] = rng.Uint64()
		}
		once, jumbled := Counter{Limit: limit}, Counter{Limit: limit}
		once.Add(hashes...)
		got, exact := once.Count()
		if got+tt.tolerance < tt.n || got > tt.n+tt.tolerance || exact != (tt.n <= limit) || cap(once.hashes) > 2*limit {
			t.Errorf("%d hashes: counted %d, exactly: %v, with room for %d", tt.n, got, exact, cap(once.hashes))
		}

		var wg sync.WaitGroup
		for _, list := range [][]uint64{hashes, slices.Sorted(slices.Values(hashes)), hashes[:tt.n/2]} {
			wg.Go(func() {
				for _, hash := range slices.Backward(list) {
					if jumbled.Wants(hash) {
						jumbled.Add(hash)
					}
				}
			})
		}
		wg.Wait()
		if again, _ := jumbled.Count(); again != got {
			t.Errorf("%d hashes: counted %d, and %d in another order with repeats", tt.n, got, again)
		}
	}
}
