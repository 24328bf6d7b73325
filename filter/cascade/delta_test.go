package cascade

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

func TestExpandRefuses(t *testing.T) {
	base := encode(modeStream, []layer{newLayer(shape{16, 1})})
	const header = "43584431 0000000000000000"
	for _, tt := range []struct{ delta, want string }{
		{"", "truncated"},
		{"43584433 0000000000000000 01", "magic"},
		{"43584432 0000000000000000 81", "truncated"},
		{"43584432 0000000000000000 03 01", "unknown hash mode 3"},
		{"43584432 0000000000000000 89 01", "unknown hash mode 137"},
		{"43584432 0000000000000000 81 00", "no layers"},
		{header + "00", "no layers"},
		{header + "01 00000080 01 ff 00", "truncated"},
		{header + "01 00000080 01 00 00000000", "the base's is 16"},
		{header + "02 10000000 01 ff 0000 10000000 01 00 00000000", "the base's is 0"},
		{header + "01 10000000 ff ff 0000", "255 probes"},
		{header + "01 10000000 01 20 00000000", "unknown coding 32"},
		{header + "01 10000000 01 00 ffffffff ff", "truncated"},
		{header + "01 10000000 01 00 01000000 000001", "past the end"},
		{header + "01 10000000 01 1f 01000000 fefffffff1", "past the end"},
		{header + "01 10000000 01 00 01000000 81", "padding"},
		{header + "01 10000000 01 00 01000000 01 00", "1 trailing bytes"},
		{header + "01 10000000 01 00 01000000 01", "wrong digest"},
	} {
		if _, err := (Format{}).Expand(base, unhex(t, tt.delta), nil); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%s: got %v, want %q", tt.delta, err, tt.want)
		}
	}
}

// history returns releases that each revoke one certificate more.
func history(t testing.TB, releases int) []filter.Built {
	t.Helper()
	certs := issue(newRand(1), 300, 2000)
	var all []filter.Built
	var base []byte
	for i := range releases {
		certs[300+i].revoked = true
		built, err := Format{}.Build(t.Context(), universe(certs, 1), base)
		if err != nil {
			t.Fatal(err)
		}
		all, base = append(all, built), built.Full
	}
	return all
}

func TestExpandNeedsTheRightBase(t *testing.T) {
	releases := history(t, 3)
	for i, base := range [][]byte{nil, releases[0].Full, releases[2].Full} {
		if _, err := (Format{}).Expand(base, releases[2].Delta, nil); err == nil {
			t.Errorf("expanded on wrong base %d", i)
		}
	}
}

func FuzzExpand(f *testing.F) {
	releases := history(f, 2)
	base, want := releases[0].Full, releases[1].Full
	seed(f, releases[1].Delta)
	f.Fuzz(func(t *testing.T, delta []byte) {
		kept := slices.Clone(base)
		var full []byte
		var err error
		if n := filtertest.Allocated(func() { full, err = Format{}.Expand(base, delta, nil) }); n > parseLimit(len(delta)) {
			t.Fatalf("allocated %d bytes for %d", n, len(delta))
		}
		if err == nil && !bytes.Equal(full, want) {
			t.Error("a damaged delta gave another filter")
		}
		if !bytes.Equal(base, kept) {
			t.Fatal("the base changed")
		}
	})
}
