package cascade

import "testing"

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
