package vacuum

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

func parsed(t *testing.T, data []byte) *Cascade {
	t.Helper()
	c, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// TestAnyBase goes from each universe to each other.
func TestAnyBase(t *testing.T) {
	odd := filter.Serials{}.Append(nil).Append(bytes.Repeat([]byte{7}, filter.MaxSerial))
	cases := []struct {
		u        *filter.Universe
		inverted bool
		layered  bool
	}{
		{&filter.Universe{}, false, false},
		{filtertest.Universe(0, 500, func(int) bool { return false }), false, false},
		{filtertest.Window(0, 500, 1), true, false},
		{filtertest.Window(0, 2, 2), false, true},
		{filtertest.Window(0, 2000, 2), false, true},
		{filtertest.Window(0, 2000, 2000), false, true},
		{filtertest.Universe(0, 2000, func(i int) bool { return i%50 != 0 }), true, true},
		{&filter.Universe{Blocks: []filter.Block{{Revoked: odd, Parts: []filter.Part{filter.PartOf(odd.Append([]byte{0}))}}}}, true, true},
	}
	for i, from := range cases {
		for _, f := range []Format{{}, {Compact: true}} {
			built := filtertest.Build(t, f, from.u, nil)
			c := parsed(t, built.Full).Info()
			if c.Inverted != from.inverted || len(c.Layers) > 0 != from.layered || built.Delta != nil {
				t.Errorf("case %d: inverted is %v, with the layers %+v", i, c.Inverted, c.Layers)
			}
			for _, to := range cases {
				filtertest.Build(t, Format{}, to.u, built.Full)
			}
		}
	}
}

// TestDays has 1% of the keys expire each day and as many arrive, while some
// are revoked and some holds are lifted.
func TestDays(t *testing.T) {
	pace.LongConcurrent(t)
	const n, days = 40_000, 12
	rng, revoked := rand.New(rand.NewPCG(4, 4)), map[int]bool{}
	for i := range 2 * n {
		revoked[i] = rng.IntN(10) == 0
	}
	isRevoked := func(i int) bool { return revoked[i] }
	full, sent := filtertest.Build(t, Format{}, filtertest.Universe(0, n, isRevoked), nil).Full, 0
	for day := 1; day <= days; day++ {
		first := day * n / 100
		for range 100 {
			revoked[first+rng.IntN(n)] = rng.IntN(10) == 0
		}
		built := filtertest.Build(t, Format{}, filtertest.Universe(first, first+n, isRevoked), full)
		full, sent = built.Full, sent+len(built.Delta)
	}
	if sent/days > len(full)/8 {
		t.Errorf("a day's delta has %d bytes, and the filter %d", sent/days, len(full))
	}
	first := days * n / 100
	if same := filtertest.Build(t, Format{}, filtertest.Universe(first, first+n, isRevoked), full); !bytes.Equal(same.Full, full) || len(same.Delta) > 120 {
		t.Errorf("no change gave a delta of %d bytes", len(same.Delta))
	}
}

func TestCountIsIgnored(t *testing.T) {
	u := filtertest.Window(0, 20_000, 20)
	want := filtertest.Build(t, Format{}, u, nil)
	u.Blocks[0].Count, u.Blocks[1].Count = 1, 1<<30
	if !bytes.Equal(filtertest.Build(t, Format{}, u, nil).Full, want.Full) {
		t.Error("a Count changed the bytes")
	}
}

// TestGolden holds the bytes of version 1, which auditors rebuild.
func TestGolden(t *testing.T) {
	pace.LongConcurrent(t)
	first := filtertest.Build(t, Format{}, filtertest.Window(0, 30_000, 30), nil).Full
	second := filtertest.Build(t, Format{}, filtertest.Window(300, 30_300, 30), first)
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"first":    {first, "f9aed4c2529790c26a16d64f699adb3c"},
		"second":   {second.Full, "5837583a676ea1dfc7f7f816e25bba97"},
		"delta":    {second.Delta, "c9fb6e96889cc09c1615167a4f2c18c3"},
		"compact":  {filtertest.Build(t, Format{Compact: true}, filtertest.Window(0, 30_000, 30), nil).Full, "bbe927a25cedc07d1621ff70f0c5a970"},
		"inverted": {filtertest.Build(t, Format{}, filtertest.Universe(0, 3000, func(i int) bool { return i%7 != 0 }), nil).Full, "3c712da3dc7cb7c016b1160193fdf87f"},
		"ranges":   {filtertest.Build(t, Format{}, filtertest.Window(0, 560_001, 2), nil).Full, "aa2d799039bb1c99bb01db2f3423902b"},
	} {
		if got := fmt.Sprintf("%.16x", sha256.Sum256(c.data)); got != c.want {
			t.Errorf("%s: %d bytes with the digest %s, want %s", name, len(c.data), got, c.want)
		}
	}
}

// TestChosenSerials hides the good keys from the estimate of their number.
func TestChosenSerials(t *testing.T) {
	var good filter.Serials
	for i := range 40_000 {
		if d := lanes.One(make([]byte, 32), keyOf(i)); d[0]&1 == 1 {
			good = good.Append(keyOf(i))
		}
	}
	u := &filter.Universe{Blocks: []filter.Block{{Revoked: filter.Serials{}.Append([]byte{1}), Parts: []filter.Part{filter.PartOf(good)}}}}
	k, _ := newKeys(u)
	if estimate, err := k.countGood(t.Context()); err != nil || estimate != 0 {
		t.Fatalf("the estimate is %d, with %v", estimate, err)
	}
	if built := filtertest.Build(t, Format{}, u, nil); parsed(t, built.Full).inverted || len(built.Full) > 200 {
		t.Errorf("%d bytes for one revocation", len(built.Full))
	}
}

func TestMemoryFollowsTheRevocations(t *testing.T) {
	u := filtertest.Window(0, 400_000, 4000)
	highParts()
	var err error
	if n := filtertest.Allocated(func() { _, err = Format{}.Build(t.Context(), u, nil) }); err != nil || n > 4*400_000 {
		t.Errorf("the build allocated %d bytes, and gave %v", n, err)
	}
}

func TestInputThatChanges(t *testing.T) {
	u, reads := filtertest.Window(0, 300, 2), 0
	u.Blocks[0].Parts = append(u.Blocks[0].Parts, func(ctx context.Context, yield func(filter.Serials) error) error {
		reads++
		return filtertest.Window(1000*reads, 1000*reads+900, 2).Blocks[0].Parts[0](ctx, yield)
	})
	if _, err := (Format{}).Build(t.Context(), u, nil); err == nil || !strings.Contains(err.Error(), "did the input change") {
		t.Errorf("got %v", err)
	}
}

func TestBaseWithARepeatedEntry(t *testing.T) {
	u := filtertest.Window(0, 3000, 10)
	c := parsed(t, filtertest.Build(t, Format{}, u, nil).Full)
	if top := c.layers[0]; !top.apply(edit{added: top.entries()[:1]}) {
		t.Fatal("no room")
	}
	filtertest.Build(t, Format{}, filtertest.Window(30, 3000, 10), c.encode())
	if got := filtertest.Build(t, Format{}, u, c.encode()).Full; bytes.Equal(got, c.encode()) {
		t.Error("the repeat was kept")
	}
}
