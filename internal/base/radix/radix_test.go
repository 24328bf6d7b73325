package radix

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSortMatchesComparison(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, mask := range []uint64{math.MaxUint64, 0, 0xffff, 0xff << 56, 0x0101010101010101} {
		for _, n := range []int{0, 1, small - 1, small, 1000, 50_000} {
			got := make([]uint64, n)
			for i := range got {
				got[i] = rng.Uint64() & mask
			}
			want := slices.Sorted(slices.Values(got))
			// The head leaves the lowest bits to the comparison.
			Sort(got, func(x *uint64) uint64 { return *x &^ 7 }, cmp.Compare)
			if !slices.Equal(got, want) {
				t.Errorf("%d numbers within %#x are not sorted", n, mask)
			}
		}
	}
}
