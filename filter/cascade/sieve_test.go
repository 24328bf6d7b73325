package cascade

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

func TestCandidatesKeepEveryMatch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var serials filter.Serials
	for range 3000 {
		serial := binary.BigEndian.AppendUint64(make([]byte, rng.IntN(30)), rng.Uint64())
		serials = serials.Append(serial)
	}
	for _, m := range []uint32{1, 8, 255, 256, 257, 65536, 70001, 1 << 24, 1<<24 + 9} {
		for _, k := range []uint32{0, 1, 3, 8, 9, 12, 40} {
			l, h := newLayer(shape{m, k}), new(hasher)
			for range min(m/8, 1<<12) {
				l.set(rng.Uint32N(m))
			}
			for s := range h.streams(filter.Issuer{1}, serials, 0) {
				if rng.IntN(20) == 0 {
					l.insert(s)
				}
			}
			var want, got []string
			for s := range h.streams(filter.Issuer{1}, serials, 0) {
				if l.matches(s) {
					want = append(want, string(s.key.serial))
				}
			}
			yielded := 0
			for s := range h.candidates(&l, filter.Issuer{1}, serials) {
				if yielded++; l.matches(s) {
					got = append(got, string(s.key.serial))
				}
			}
			if !slices.Equal(got, want) || len(want) == 0 || k <= 8 && yielded != len(want) {
				t.Errorf("m %d, k %d: %d of %d candidates match, want %d", m, k, len(got), yielded, len(want))
			}
		}
	}
}
