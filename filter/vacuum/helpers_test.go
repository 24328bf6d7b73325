package vacuum

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/limelite-pki/limelite/filter"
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

func partOf(serials filter.Serials) filter.Part {
	return func(_ context.Context, yield func(filter.Serials) error) error { return yield(serials) }
}

// universe deals the keys from first to before last among three issuers.
func universe(first, last int, revoked func(int) bool) *filter.Universe {
	u, key := &filter.Universe{Blocks: make([]filter.Block, 3)}, make([]byte, 8)
	var known [3]filter.Serials
	for i := first; i < last; i++ {
		known[i%3] = known[i%3].Append(setKey(key, i))
		if b := &u.Blocks[i%3]; revoked(i) {
			b.Revoked = b.Revoked.Append(key)
		}
	}
	for i := range u.Blocks {
		u.Blocks[i].Issuer, u.Blocks[i].Parts = filter.Issuer{byte(i)}, []filter.Part{partOf(known[i])}
	}
	return u
}

// window is a universe in which one key in every so many is revoked.
func window(first, last, every int) *filter.Universe {
	return universe(first, last, func(i int) bool { return i%every == 0 })
}

func build(t testing.TB, f filter.Format, u *filter.Universe, base []byte) filter.Built {
	t.Helper()
	built, err := f.Build(t.Context(), u, base)
	if err != nil {
		t.Fatal(err)
	}
	return built
}
