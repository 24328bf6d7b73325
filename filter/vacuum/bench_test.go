package vacuum

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/internal/base/cputime"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

// BenchmarkLoad fills tables until an insertion fails, one for each iteration.
func BenchmarkLoad(b *testing.B) {
	for _, n := range []uint64{1_000, 3_000, 10_000, 100_000, 300_000, 1_000_000, 5_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			var builds, reached, sum float64
			least := 1.0
			for b.Loop() {
				load := fullLoad(bucketsFor(n), uint64(builds))
				builds, sum, least = builds+1, sum+load, min(least, load)
				if load >= 0.95 {
					reached++
				}
			}
			b.ReportMetric(100*reached/builds, "%reach-95")
			b.ReportMetric(100*sum/builds, "%mean-load")
			b.ReportMetric(100*least, "%least-load")
		})
	}
}

// A bloom is a Bloom filter of the best size and number of probes. It derives
// them all from one hash, divides nothing, and stops at the first zero.
type bloom struct {
	words        []uint64
	bits, probes uint64
}

func newBloom(n int, rate float64) *bloom {
	bits := uint64(-float64(n) * math.Log(rate) / (math.Ln2 * math.Ln2))
	return &bloom{make([]uint64, bits/64+1), bits, uint64(math.Round(-math.Log2(rate)))}
}

func (f *bloom) add(key []byte) {
	h := xxhash.Sum64(key)
	step := h<<32 | h>>32
	for range f.probes {
		bit := scale(uint32(h>>32), f.bits)
		f.words[bit/64] |= 1 << (bit % 64)
		h += step
	}
}

func (f *bloom) contains(key []byte) bool {
	h := xxhash.Sum64(key)
	step := h<<32 | h>>32
	for range f.probes {
		if bit := scale(uint32(h>>32), f.bits); f.words[bit/64]>>(bit%64)&1 == 0 {
			return false
		}
		h += step
	}
	return true
}

// BenchmarkPaper measures table 2.3 of Wang's dissertation, at its two sizes.
func BenchmarkPaper(b *testing.B) {
	for _, n := range []int{274_926, 29_725_074} {
		for _, rate := range []float64{0.0008, 0.00011} {
			b.Run(fmt.Sprintf("%d/%g", n, rate), func(b *testing.B) {
				for b.Loop() {
					measurePaper(b, n, rate)
				}
			})
		}
	}
}

func measurePaper(b *testing.B, n int, rate float64) {
	const asked, aliens = 1 << 20, 20_000_000
	f, key := filled(b, n, rate), make([]byte, 8)
	measured := errorRate(f.Contains, n, aliens)
	rival := newBloom(n, measured)
	for i := range n {
		rival.add(setKey(key, i))
	}
	b.ReportMetric(8*float64(f.Size())/float64(n), "bits/key")
	b.ReportMetric(100*measured, "%false")
	b.ReportMetric(float64(rival.bits)/float64(n), "bloom-bits/key")
	b.ReportMetric(100*errorRate(rival.contains, n, aliens), "bloom-%false")

	rng := rand.New(rand.NewPCG(1, 2))
	for name, among := range map[string]int{"present": n, "mixed": 2 * n} {
		keys := make([]byte, 8*asked)
		for i := range asked {
			setKey(keys[8*i:], rng.IntN(among))
		}
		timed := func(contains func([]byte) bool) time.Duration {
			return cpuTime(func() {
				for i := range asked {
					contains(keys[8*i : 8*i+8])
				}
			})
		}
		ours, theirs := time.Hour, time.Hour
		for range 7 {
			ours, theirs = min(ours, timed(f.Contains)), min(theirs, timed(rival.contains))
		}
		b.ReportMetric(float64(ours)/asked, name+"-ns")
		b.ReportMetric(float64(theirs)/float64(ours), name+"-speedup")
	}
}

// BenchmarkCascade builds a cascade of 3 million keys, and then a day's delta.
func BenchmarkCascade(b *testing.B) {
	const n, every = 3_000_000, 100
	for b.Loop() {
		today, tomorrow := filtertest.Window(0, n, every), filtertest.Window(n/100, n+n/100, every)
		first := filtertest.Build(b, Format{}, today, nil)
		b.ReportMetric(float64(len(first.Full)), "bytes")
		b.ReportMetric(float64(len(filtertest.Build(b, Format{Compact: true}, today, nil).Full)), "compact-bytes")
		b.ReportMetric(float64(len(filtertest.Build(b, Format{}, tomorrow, first.Full).Delta)), "delta-bytes")
		other := filtertest.Build(b, cascade.Format{}, today, nil).Full
		b.ReportMetric(float64(len(other)), "bloom-bytes")
		b.ReportMetric(float64(len(filtertest.Build(b, cascade.Format{}, tomorrow, other).Delta)), "bloom-delta-bytes")
	}
}

// cpuTime returns the CPU time that f takes, which a busy machine changes far
// less than the time on the clock.
func cpuTime(f func()) time.Duration {
	start := cputime.Used()
	f()
	return cputime.Used() - start
}
