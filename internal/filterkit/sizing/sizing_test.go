package sizing

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

func TestLog2(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 10000 {
		n := max(rng.Uint64()>>(rng.Uint64()%64), 1)
		if got, want := float64(log2(n))/one, math.Log2(float64(n)); math.Abs(got-want) > 1.01/one {
			t.Fatalf("log2(%d) = %f, want %f", n, got, want)
		}
	}
}

func TestShapeIsWithinLimits(t *testing.T) {
	counts := []uint64{0, 1, 1000, 1 << 32, MaxKeys}
	for _, held := range counts {
		for _, others := range counts {
			for _, rate := range []params.Rate{0, 10_000, 750_000} {
				l := Load{held, others}.withRoom()
				if s := l.Shape(rate); s.M < minBits || s.M > MaxBits || s.K == 0 || s.K > 64 {
					t.Errorf("%+v at rate %d has shape %+v", l, rate, s)
				}
			}
		}
	}
}

func TestShapeOfARate(t *testing.T) {
	const held = 1_000_000
	for rate, k := range map[params.Rate]uint32{10_000: 7, 250_000: 2, 499_800: 1, 503_000: 1, 750_000: 1} {
		want := held * math.Log(float64(params.One)/float64(rate)) / (math.Ln2 * math.Ln2)
		if s := (Load{held, 7}).Shape(rate); s.K != k || math.Abs(float64(s.M)/want-1) > 1e-4 {
			t.Errorf("rate %s has shape %+v, want %.0f bits and %d probes", rate, s, want, k)
		}
	}
}
