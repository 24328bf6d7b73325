package vacuum

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
)

func TestCodes(t *testing.T) {
	for code, p := range highParts() {
		if got := rank(uint64(p[0]), uint64(p[1]), uint64(p[2]), uint64(p[3])); got != uint64(code) || !slices.IsSorted(p[:]) {
			t.Fatalf("code %d is %v, whose rank is %d", code, p, got)
		}
	}
	for width := uint64(minWidth); width <= maxWidth; width++ {
		l := newLayout(width)
		if l.codes > 1<<l.codeBits || l.codeBits+slots*l.lowBits != width || l.limit <= newLayout(width-1).limit {
			t.Errorf("%+v", l)
		}
	}
}

func TestRangeSelection(t *testing.T) {
	// The first is the dissertation's own example.
	for buckets, want := range map[uint64][4]uint64{1 << 25: {32768, 256, 32, 16}, 73728: {8192, 128, 32, 16}} {
		if got := selectRanges(buckets); got != want {
			t.Errorf("%d buckets: ranges %v, want %v", buckets, got, want)
		}
	}
	// These give table 2.3's 12.873 bits a key at a width of 48, and 15.808 at 60.
	for n, want := range map[uint64]uint64{0: 1, 19: 5, 20: 6, 274_926: 73_728, 29_725_074: 7_831_552} {
		if got := bucketsFor(n); got != want {
			t.Errorf("%d keys: %d buckets, want %d", n, got, want)
		}
	}
}

func TestAlternate(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		m := wholeChunks(1 + rng.Uint64N(maxBuckets>>rng.IntN(29)))
		tab := &table{buckets: m, ranges: selectRanges(m)}
		if wholeChunks(m) != m || m > maxBuckets {
			t.Fatalf("%d buckets are no table", m)
		}
		for _, i := range []uint64{0, m - 1, rng.Uint64N(m), rng.Uint64N(m)} {
			f := 1 + rng.Uint64N(1<<28)
			j := tab.alternate(i, f)
			if j >= m || tab.alternate(j, f) != i || m > smallTable && (i == j || i^j >= tab.ranges[f%4]) {
				t.Fatalf("%d buckets: fingerprint %d goes from %d to %d", m, f, i, j)
			}
		}
	}
}

// TestTableAgainstModel keeps tables of every width nearly full, and holds both
// lookups to a plain count of entries.
func TestTableAgainstModel(t *testing.T) {
	for width := uint64(minWidth); width <= maxWidth; width++ {
		rng := rand.New(rand.NewPCG(2, width))
		tab, model, refused := newTable(1+rng.Uint64N(24), width), map[uint64]int{}, 0
		var held []uint64
		for refused < 8 {
			hash, before := rng.Uint64(), tab.clone()
			if len(held) > 0 && rng.IntN(4) == 0 {
				hash, held = held[0], held[1:]
				if !tab.remove(tab.locate(hash)) {
					t.Fatalf("width %d: %x is lost", width, hash)
				}
				model[tab.entry(tab.locate(hash))]--
			} else if tab.insert(tab.locate(hash)) {
				held = append(held, hash)
				model[tab.entry(tab.locate(hash))]++
			} else if refused++; !bytes.Equal(tab.data, before.data) {
				t.Fatalf("width %d: a refusal changed the table", width)
			}
			for _, h := range append(slices.Clip(held), hash) {
				for _, h := range []uint64{h, h ^ 1<<rng.IntN(64)} {
					want := model[tab.entry(tab.locate(h))] > 0
					if tab.contains(h) != want || tab.holds(tab.locate(h)) != want {
						t.Fatalf("width %d: the answer for %x is not %v", width, h, want)
					}
				}
			}
		}
		if tab.count != uint64(len(held)) || len(tab.entries()) != len(held) {
			t.Errorf("width %d: counts %d of %d", width, tab.count, len(held))
		}
	}
}

func TestLoad(t *testing.T) {
	pace.Long(t)
	for n, builds := range map[uint64]uint64{3_001: 200, 10_007: 100, 300_000: 3} {
		var missed uint64
		for seed := range builds {
			if fullLoad(bucketsFor(n), seed) < 0.95 {
				missed++
			}
		}
		if 100*missed > builds {
			t.Errorf("%d keys: %d builds of %d stop short of 95%%", n, missed, builds)
		}
	}
}

func TestSmallFiltersHoldTheirCapacity(t *testing.T) {
	for n := 0; n < 3000; n += 1 + n/20 {
		for _, rate := range []float64{0.01, 3e-8} {
			if f := filled(t, n, rate); f.Len() != n {
				t.Errorf("%d keys: Len is %d", n, f.Len())
			}
		}
	}
}

// TestPaper holds a filter to the rows of the dissertation's table 2.3 that are
// small enough for a test, and then deletes half of it.
func TestPaper(t *testing.T) {
	pace.Long(t)
	const n = 274_926
	for rate, bits := range map[float64]float64{0.0008: 12.873, 0.00011: 16.091} {
		f := filled(t, n, rate)
		size, measured := 8*float64(f.Size())/n, errorRate(f.Contains, n, 4_000_000)
		if size > 1.03*bits || measured > rate || measured < 0.7*rate {
			t.Errorf("%.3f bits a key at a rate of %g, want %.3f at %g", size, measured, bits, rate)
		}
		for i := range n / 2 {
			f.Delete(keyOf(i))
		}
		if f.Len() != n/2 || errorRate(f.Contains, n/2, n/2) != 1 || errorRate(f.Contains, 0, n/2) > rate {
			t.Errorf("rate %g: wrong answers after deleting half", rate)
		}
	}
}

// TestPaperSizes holds the large rows of table 2.3. Their error rates follow from
// the width and the load, as in TestPaper, and BenchmarkPaper measures them.
func TestPaperSizes(t *testing.T) {
	const n = 29_725_074
	for rate, bits := range map[float64]float64{0.00081: 12.752, 0.00011: 15.808} {
		f, err := New(n, rate)
		if err != nil {
			t.Fatal(err)
		}
		size, expected := 8*float64(f.Size())/n, 2*n/float64(f.table.buckets*(f.table.limit-1))
		if size > 1.03*bits || expected > rate {
			t.Errorf("%.3f bits a key at a rate of %g, want %.3f at %g", size, expected, bits, rate)
		}
	}
}

// TestLookAhead fills a bucket, and wants one of its fingerprints moved aside.
func TestLookAhead(t *testing.T) {
	tab := newTable(1000, 48)
	for f := range uint64(slots) {
		tab.put(7, 1+f)
	}
	if !tab.lookAhead(7, 9) || tab.bucket(7) != (bucket{2, 3, 4, 9}) || tab.bucket(tab.alternate(7, 1)) != (bucket{0, 0, 0, 1}) {
		t.Errorf("the buckets are %v and %v", tab.bucket(7), tab.bucket(tab.alternate(7, 1)))
	}
}

func TestRepeatedKey(t *testing.T) {
	f, key := filled(t, 0, 0.001), []byte("again")
	for range 2 * slots {
		if err := f.Add(key); err != nil {
			t.Fatal(err)
		}
	}
	if err := f.Add(key); !errors.Is(err, ErrFull) {
		t.Errorf("a ninth Add gave %v", err)
	}
	for left := 2 * slots; left >= 0; left-- {
		if f.Len() != left || f.Contains(key) != (left > 0) {
			t.Errorf("with %d left: Len is %d, and Contains %v", left, f.Len(), f.Contains(key))
		}
		f.Delete(key)
	}
}

func TestBadArguments(t *testing.T) {
	for capacity, rate := range map[int]float64{-1: 0.1, maxCapacity + 1: 0.1, 1: 0, 2: 1, 3: -1, 4: math.NaN(), 5: 2e-8} {
		_, err := New(capacity, rate)
		if _, err2 := NewDynamic(capacity, rate); err == nil || err2 == nil {
			t.Errorf("capacity %d and rate %g gave %v and %v", capacity, rate, err, err2)
		}
	}
}
