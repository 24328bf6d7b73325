package derive

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

func TestSerialSetFindsExactlyItsSerials(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	// Few distinct bytes make repeats, and serials that differ only before their tails.
	random := func() formats.Serial {
		serial := make([]byte, rng.IntN(12))
		for i := range serial {
			serial[i] = byte(rng.IntN(2))
		}
		return formats.Serial(serial)
	}
	for size := range 200 {
		var wanted, want, got []formats.Serial
		for range size {
			wanted = append(wanted, random())
		}
		var serials filter.Serials
		for range rng.IntN(300) {
			serial := random()
			if serials = serials.Append([]byte(serial)); slices.Contains(wanted, serial) {
				want = append(want, serial)
			}
		}
		set := newSerialSet(len(wanted), func(n int) formats.Serial { return wanted[n] })
		for _, n := range set.among(serials) {
			got = append(got, wanted[n])
		}
		if !slices.Equal(got, want) {
			t.Fatalf("among %d serials: got %q, want %q", size, got, want)
		}
	}
}
