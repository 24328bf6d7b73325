package vacuum

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

// setKey writes key number i to the start of buf.
func setKey(buf []byte, i int) []byte {
	binary.LittleEndian.PutUint64(buf, uint64(i))
	return buf[:8]
}

func keyOf(i int) []byte { return setKey(make([]byte, 8), i) }

// filled returns a filter of the keys below n.
func filled(t testing.TB, n int, rate float64) *Filter {
	t.Helper()
	f, err := New(n, rate)
	if err != nil {
		t.Fatal(err)
	}
	key := make([]byte, 8)
	for i := range n {
		if err := f.Add(setKey(key, i)); err != nil {
			t.Fatalf("key %d of %d: %v", i, n, err)
		}
	}
	return f
}

// errorRate returns the share that contains claims of count keys from first.
func errorRate(contains func([]byte) bool, first, count int) float64 {
	claimed, key := 0, make([]byte, 8)
	for i := range count {
		if contains(setKey(key, first+i)) {
			claimed++
		}
	}
	return float64(claimed) / float64(count)
}

// fullLoad returns the load at which a table of 13-bit fingerprints first
// refuses a hash.
func fullLoad(buckets, seed uint64) float64 {
	t, rng := newTable(buckets, 48), rand.New(rand.NewPCG(seed, buckets))
	for ok := true; ok; {
		ok = t.insert(t.locate(rng.Uint64()))
	}
	return float64(t.count) / float64(slots*buckets)
}
