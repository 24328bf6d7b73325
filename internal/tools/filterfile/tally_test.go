package filterfile

import (
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

func TestTally(t *testing.T) {
	b := filtertest.Window(0, 30_000, 30).Blocks[0]
	b.Revoked, b.Parts = slices.Concat(b.Revoked, b.Revoked, filter.Serials{1, 0}), slices.Concat(b.Parts, b.Parts)
	for limit, tolerance := range map[uint64]uint64{10_001: 0, 2000: 1000} {
		var r Tally
		if err := r.Add(t.Context(), b, limit); err != nil {
			t.Fatal(err)
		}
		if r.Revoked != 1001 || r.Certificates < 10_001-tolerance || r.Certificates > 10_001+tolerance || r.Sampled != (tolerance > 0) {
			t.Errorf("with a limit of %d: %+v", limit, r)
		}
	}
}
