package cascade

import (
	"math"
	"testing"
)

func TestLog2(t *testing.T) {
	rng := newRand(1)
	for range 10000 {
		n := max(rng.Uint64()>>(rng.Uint64()%64), 1)
		if got, want := float64(log2(n))/one, math.Log2(float64(n)); math.Abs(got-want) > 1.01/one {
			t.Fatalf("log2(%d) = %f, want %f", n, got, want)
		}
	}
}

func TestShapeIsWithinLimits(t *testing.T) {
	counts := []uint64{0, 1, 1000, 1 << 32, maxKeys}
	for _, held := range counts {
		for _, others := range counts {
			l := load{held, others}.withRoom()
			if s := l.shape(); s.check() != nil || s.k == 0 || s.m < minBits {
				t.Errorf("%+v has shape %+v", l, s)
			}
		}
	}
}

func TestSampleEstimate(t *testing.T) {
	for _, tt := range []struct{ n, tolerance uint64 }{{0, 0}, {maxSample, 0}, {maxSample + 1, 300}, {500000, 30000}} {
		var s sample
		for range 2 {
			rng := newRand(1)
			for range tt.n {
				s.add(rng.Uint64())
			}
		}
		if got := s.estimate(); got+tt.tolerance < tt.n || got > tt.n+tt.tolerance || len(s.kept) > maxSample {
			t.Errorf("%d hashes, twice: estimate %d from %d", tt.n, got, len(s.kept))
		}
	}
}
