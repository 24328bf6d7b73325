package vacuum

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

func sample(t testing.TB) (base, full, delta []byte) {
	base = filtertest.Build(t, Format{}, filtertest.Window(0, 1000, 10), nil).Full
	built := filtertest.Build(t, Format{}, filtertest.Window(50, 1050, 10), base)
	return base, built.Full, built.Delta
}

func TestParseRefuses(t *testing.T) {
	const header, oneLayer = "limelite/vacuum/v1\n", "limelite/vacuum/v1\n\x00\x01"
	for data, want := range map[string]string{
		"":                     "not a Limelite vacuum",
		"limelite/vacuum/v2\n": "upgrade",
		header + "\x02\x00":    "unknown flags",
		header + "\x00\x00x":   "trailing",
		oneLayer + "\x0f\x01\x00\x00\x00\x00\x00":  "15 bits",
		oneLayer + "\x6d\x01\x00\x00\x00":          "109 bits",
		oneLayer + "\x10\x00\x00\x00\x00":          "0 buckets",
		oneLayer + "\x10\x01\x00\x01\x00":          "65537 buckets",
		oneLayer + "\x10\x00\x00\x00\x20":          "536870912 buckets",
		oneLayer + "\x10\x00\x00\x00\x10":          "truncated",
		oneLayer + "\x10\x01\x00\x00\x00\x24\x0f":  "unknown code",
		oneLayer + "\x10\x01\x00\x00\x00\x00\x10":  "out of order",
		oneLayer + "\x11\x01\x00\x00\x00\x00\x00@": "padding",
	} {
		if _, err := (Format{}).Open([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", data, err, want)
		}
	}
}

func TestDamage(t *testing.T) {
	base, full, delta := sample(t)
	for n := range full {
		if _, err := Parse(full[:n]); err == nil {
			t.Errorf("the first %d bytes parse", n)
		}
	}
	for bit := range 8 * len(delta) {
		flipped := bytes.Clone(delta)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, damaged := range [][]byte{flipped, delta[:bit/8]} {
			if _, err := (Format{}).Expand(base, damaged, nil); err == nil {
				t.Fatalf("the delta expands with damage at bit %d", bit)
			}
		}
	}
	for _, other := range [][]byte{nil, full, new(Cascade).encode()} {
		if _, err := (Format{}).Expand(other, delta, nil); err == nil {
			t.Errorf("the delta expands from another base of %d bytes", len(other))
		}
	}
	if _, err := (Format{}).Expand(base, bytes.Replace(delta, []byte("v1"), []byte("v2"), 1), nil); !errors.Is(err, envelope.ErrVersion) {
		t.Errorf("a newer delta gave %v", err)
	}
}

// FuzzParse holds that a cascade has one spelling, and that any can be a base.
func FuzzParse(f *testing.F) {
	base, full, _ := sample(f)
	f.Add(base)
	f.Add(full)
	u := filtertest.Window(0, 100, 10)
	f.Add(filtertest.Build(f, Format{}, u, nil).Full)
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := Parse(data)
		if err != nil {
			return
		}
		if !bytes.Equal(c.encode(), data) {
			t.Error("it encodes differently")
		}
		filtertest.Build(t, Format{}, u, data)
	})
}

func FuzzExpand(f *testing.F) {
	base, full, delta := sample(f)
	f.Add(delta)
	f.Add(filtertest.Build(f, Format{Compact: true}, filtertest.Window(0, 100, 10), full).Delta)
	f.Fuzz(func(t *testing.T, data []byte) {
		if full, err := (Format{}).Expand(base, data, nil); err == nil {
			if _, err := Parse(full); err != nil {
				t.Error(err)
			}
		}
	})
}
