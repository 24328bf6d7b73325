package rice

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func roundTrip(t *testing.T, numbers []uint64, p uint8, end uint64) (code []byte) {
	t.Helper()
	code = Append(nil, slices.Values(numbers), p)
	var got []uint64
	rest, err := Cut(append(code, 42), uint64(len(numbers)), p, end, func(n uint64) { got = append(got, n) })
	if err != nil || !slices.Equal(got, numbers) || !bytes.Equal(rest, []byte{42}) {
		t.Errorf("%d numbers with parameter %d: no round trip: %v", len(numbers), p, err)
	}
	return code
}

func TestBestIsNearTheEntropy(t *testing.T) {
	const size = 1 << 15
	rng := rand.New(rand.NewPCG(1, 0))
	for _, density := range []float64{0, 0.001, 0.02, 0.2, 0.5, 1} {
		var numbers []uint64
		for i := range uint64(size) {
			if rng.Float64() < density {
				numbers = append(numbers, i)
			}
		}
		best := Best(slices.Values(numbers))
		for p := range uint8(MaxParameter + 1) {
			if n := uint64(len(roundTrip(t, numbers, p, size))); n < best.Bytes || p == best.Parameter && n != best.Bytes {
				t.Errorf("density %v, parameter %d: %d bytes, but the best is %+v", density, p, n, best)
			}
		}
		if d := float64(best.Count) / size; d > 0 && d < 1 {
			entropy := -size * (d*math.Log2(d) + (1-d)*math.Log2(1-d)) / 8
			if float64(best.Bytes) > math.Ceil(1.05*entropy) {
				t.Errorf("density %v: %d bytes for an entropy of %.0f", density, best.Bytes, entropy)
			}
		}
	}
}

// The longest codes start at every place in a byte.
func TestLongCodes(t *testing.T) {
	var numbers []uint64
	for i := range uint64(17) {
		numbers = append(numbers, (i+1)<<MaxParameter-1)
	}
	roundTrip(t, numbers, MaxParameter, 1<<63)
}

func TestCutRefuses(t *testing.T) {
	for _, tt := range []struct {
		data  string
		count uint64
		p     uint8
		want  string
	}{
		{"", 1, 0, "truncated"},
		{"\xff", math.MaxUint64, 0, "truncated"},
		{"\x01", 1, 8, "truncated"},
		{"\x00\x00\x01", 1, 0, "past the end"},
		{"\x21", 1, 5, "past the end"},
		{strings.Repeat("\x00", 32) + "\x01" + strings.Repeat("\x00", 7), 1, MaxParameter, "past the end"}, // 2^64
		{"\x81", 1, 0, "padding"},
	} {
		if _, err := Cut([]byte(tt.data), tt.count, tt.p, 16, func(uint64) {}); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%+q gave %v, want %q", tt.data, err, tt.want)
		}
	}
}
