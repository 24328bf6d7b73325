package vacuum

import (
	"context"
	"errors"
	"iter"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func dynamic(t *testing.T, capacity int, rate float64) *Dynamic {
	t.Helper()
	d, err := NewDynamic(capacity, rate)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// keysBelow is a store of the keys below n.
func keysBelow(n int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for i := range n {
			if !yield(keyOf(i), nil) {
				return
			}
		}
	}
}

// TestDynamicLosesNoKey has a high error rate, so that keys often look the same.
func TestDynamicLosesNoKey(t *testing.T) {
	for seed := range uint64(20) {
		rng, d := rand.New(rand.NewPCG(3, seed)), dynamic(t, 0, 0.2)
		var store, gone []int
		next := 0
		change := func() {
			switch r := rng.IntN(10); {
			case r < 3 && len(store) > 0:
				i := rng.IntN(len(store))
				d.Delete(keyOf(store[i]))
				gone = append(gone, store[i])
				store = slices.Delete(store, i, i+1)
			case r == 3 && len(store) > 0:
				d.Add(keyOf(store[rng.IntN(len(store))]))
			case r == 4 && len(gone) > 0:
				store, gone = append(store, gone[len(gone)-1]), gone[:len(gone)-1]
				d.Add(keyOf(store[len(store)-1]))
			default:
				store, next = append(store, next), next+1
				d.Add(keyOf(next - 1))
			}
		}
		check := func(when string) {
			if i := slices.IndexFunc(store, func(k int) bool { return !d.Contains(keyOf(k)) }); i >= 0 {
				t.Fatalf("seed %d: key %d is lost %s", seed, store[i], when)
			}
		}
		for round := range 3 {
			for range 2000 {
				change()
			}
			if check("in the chain"); round == 0 && d.Tables() < 4 {
				t.Fatalf("seed %d: only %d tables", seed, d.Tables())
			}
			err := d.Rebuild(func(yield func([]byte, error) bool) {
				for range 100 {
					change()
				}
				for _, k := range slices.Concat(store, store[:50]) {
					if yield(keyOf(k), nil); rng.IntN(8) == 0 {
						change()
					}
				}
				check("during a rebuild")
			})
			if check("after a rebuild"); err != nil || d.Tables() != 1 {
				t.Fatalf("seed %d: %d tables after a rebuild that gave %v", seed, d.Tables(), err)
			}
			if held := d.chain.tables[0].count; held != uint64(len(store)) {
				t.Fatalf("seed %d: %d fingerprints of %d keys", seed, held, len(store))
			}
		}
	}
}

func TestDynamicDeletes(t *testing.T) {
	const n = 20_000
	d := dynamic(t, 100, 0.0001)
	for i := range n {
		d.Add(keyOf(i))
	}
	for i := range n {
		d.Delete(keyOf(i))
	}
	if left := errorRate(d.Contains, 0, n); d.Tables() > 9 || left > 0.002 {
		t.Errorf("%d tables claim %g of the deleted keys", d.Tables(), left)
	}
}

func TestRepeatsDoNotGrowTheChain(t *testing.T) {
	d, key := dynamic(t, 100, 0.001), []byte("again")
	for range 100 {
		d.Add(key)
	}
	for left := 100; left >= 0; left-- {
		if d.Tables() != 1 || d.Contains(key) != (left > 0) {
			t.Fatalf("with %d left: %d tables, and Contains %v", left, d.Tables(), d.Contains(key))
		}
		d.Delete(key)
	}
}

func TestFailedRebuildChangesNothing(t *testing.T) {
	d, broken := dynamic(t, 10, 0.001), errors.New("the disk is gone")
	d.Add(keyOf(1))
	err := d.RebuildEvery(t.Context(), 0, func(yield func([]byte, error) bool) { yield(nil, broken) })
	if !errors.Is(err, broken) || !d.Contains(keyOf(1)) || d.journal != nil {
		t.Errorf("got %v, with the journal %v", err, d.journal)
	}
}

func TestRebuildEvery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 210*time.Second)
		defer cancel()
		d, reads := dynamic(t, 10, 0.001), 0
		err := d.RebuildEvery(ctx, time.Minute, func(yield func([]byte, error) bool) { reads++; keysBelow(5)(yield) })
		if !errors.Is(err, context.DeadlineExceeded) || reads != 3 || !d.Contains(keyOf(4)) {
			t.Errorf("%d rebuilds, then %v", reads, err)
		}
	})
}

// TestUseDuringRebuild has a writer slide a window of keys along, while a reader
// asks about them and rebuilds follow one another.
func TestUseDuringRebuild(t *testing.T) {
	const n, width = 20_000, 1000
	d := dynamic(t, 10, 0.01)
	var done atomic.Int64 // how many steps the writer has made
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := range n {
			if d.Add(keyOf(i)); i >= width {
				d.Delete(keyOf(i - width))
			}
			done.Add(1)
		}
	})
	wg.Go(func() {
		for done.Load() < n {
			k := done.Load() - 1
			if k >= 0 && !d.Contains(keyOf(int(k))) && done.Load() < k+width {
				t.Errorf("key %d is lost", k)
				return
			}
		}
	})
	store := func(yield func([]byte, error) bool) {
		at := int(done.Load())
		for k := max(at-width, 0); k <= at; k++ {
			yield(keyOf(k), nil)
		}
	}
	for done.Load() < n {
		if err := d.Rebuild(store); err != nil {
			t.Error(err)
		}
	}
	if wg.Wait(); errorRate(d.Contains, n-width, width) != 1 {
		t.Error("a key is lost at the end")
	}
}
