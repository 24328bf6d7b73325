package formats

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

func TestSkipSerialsMatchesPlainComparison(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 50_000 {
		// Serials that are mostly zeros share heads, and are prefixes of each other.
		serials := make([][]byte, 1+rng.IntN(4))
		for i := range serials {
			serials[i] = make([]byte, rng.IntN(12))
			for j := range serials[i] {
				serials[i][j] = byte(rng.IntN(8) / 7 * rng.IntN(256))
			}
		}
		if rng.IntN(2) == 0 {
			slices.SortFunc(serials, bytes.Compare)
		}
		var data filter.Serials
		for _, serial := range serials {
			data = data.Append(serial)
		}
		data = data[:len(data)-rng.IntN(4)/3]

		var last []byte
		wantLeft, wantRest := uint64(len(serials)), data
		for _, serial := range serials {
			if len(serial) >= len(wantRest) || bytes.Compare(last, serial) >= 0 {
				break
			}
			last, wantLeft, wantRest = serial, wantLeft-1, wantRest[1+len(serial):]
		}
		if left, rest := skipSerials(data, uint64(len(serials))); left != wantLeft || !bytes.Equal(rest, wantRest) {
			t.Fatalf("%x: got %d left and %x, want %d and %x", data, left, rest, wantLeft, wantRest)
		}
	}
}
