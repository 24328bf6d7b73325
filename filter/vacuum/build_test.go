package vacuum

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/lanes"
)

// exact parses data, and fails the test unless it is right about all of u.
func exact(t *testing.T, data []byte, u *filter.Universe) *Cascade {
	t.Helper()
	c, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	if report, err := filter.Verify(t.Context(), c, u); err != nil || report.Wrong > 0 {
		t.Fatalf("%+v, %v", report, err)
	}
	return c
}

// follow builds u on base, and fails the test unless the delta gives the result.
func follow(t *testing.T, base []byte, u *filter.Universe) filter.Built {
	t.Helper()
	built := build(t, Format{}, u, base)
	if full, err := (Format{}).Expand(base, built.Delta, nil); err != nil || !bytes.Equal(full, built.Full) {
		t.Fatalf("the delta does not give the full filter: %v", err)
	}
	exact(t, built.Full, u)
	return built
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
		{universe(0, 500, func(int) bool { return false }), false, false},
		{window(0, 500, 1), true, false},
		{window(0, 2, 2), false, true},
		{window(0, 2000, 2), false, true},
		{window(0, 2000, 2000), false, true},
		{universe(0, 2000, func(i int) bool { return i%50 != 0 }), true, true},
		{&filter.Universe{Blocks: []filter.Block{{Revoked: odd, Parts: []filter.Part{partOf(odd.Append([]byte{0}))}}}}, true, true},
	}
	for i, from := range cases {
		for _, f := range []Format{{}, {Compact: true}} {
			built := build(t, f, from.u, nil)
			c := exact(t, built.Full, from.u)
			if c.Inverted() != from.inverted || len(c.Layers()) > 0 != from.layered || built.Delta != nil {
				t.Errorf("case %d: inverted is %v, with the layers %+v", i, c.Inverted(), c.Layers())
			}
			for _, to := range cases {
				follow(t, built.Full, to.u)
			}
		}
	}
}

// TestDays has 1% of the keys expire each day and as many arrive, while some
// are revoked and some holds are lifted.
func TestDays(t *testing.T) {
	const n, days = 40_000, 12
	rng, revoked := rand.New(rand.NewPCG(4, 4)), map[int]bool{}
	for i := range 2 * n {
		revoked[i] = rng.IntN(10) == 0
	}
	isRevoked := func(i int) bool { return revoked[i] }
	full, sent := build(t, Format{}, universe(0, n, isRevoked), nil).Full, 0
	for day := 1; day <= days; day++ {
		first := day * n / 100
		for range 100 {
			revoked[first+rng.IntN(n)] = rng.IntN(10) == 0
		}
		built := follow(t, full, universe(first, first+n, isRevoked))
		full, sent = built.Full, sent+len(built.Delta)
	}
	if sent/days > len(full)/8 {
		t.Errorf("a day's delta has %d bytes, and the filter %d", sent/days, len(full))
	}
	first := days * n / 100
	if same := follow(t, full, universe(first, first+n, isRevoked)); !bytes.Equal(same.Full, full) || len(same.Delta) > 120 {
		t.Errorf("no change gave a delta of %d bytes", len(same.Delta))
	}
}

func TestOnlyTheSetsDecide(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	base, u := build(t, Format{}, window(0, 20_000, 20), nil).Full, window(200, 20_200, 20)
	want, rng := build(t, Format{}, u, base), rand.New(rand.NewPCG(5, 5))
	jumble := func(serials filter.Serials, ways int) []filter.Serials {
		out, list := make([]filter.Serials, ways), slices.Collect(serials.All())
		for _, i := range rng.Perm(3 * len(list)) {
			way := rng.IntN(ways)
			out[way] = out[way].Append(list[i/3])
		}
		return out
	}
	for _, threads := range []int{1, 7} {
		runtime.GOMAXPROCS(threads)
		other := &filter.Universe{}
		for _, b := range u.Blocks {
			block := filter.Block{Issuer: b.Issuer, Revoked: jumble(b.Revoked, 1)[0], Count: rng.Uint64()}
			_ = b.Parts[0](t.Context(), func(known filter.Serials) error {
				for _, serials := range jumble(known, threads) {
					block.Parts = append(block.Parts, partOf(serials))
				}
				return nil
			})
			other.Blocks = append(other.Blocks, block)
		}
		if got := build(t, Format{}, other, base); !bytes.Equal(got.Full, want.Full) || !bytes.Equal(got.Delta, want.Delta) {
			t.Errorf("%d threads gave other bytes", threads)
		}
	}
}

// TestGolden holds the bytes of version 1, which auditors rebuild.
func TestGolden(t *testing.T) {
	first := build(t, Format{}, window(0, 30_000, 30), nil).Full
	second := build(t, Format{}, window(300, 30_300, 30), first)
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"first":    {first, "f9aed4c2529790c26a16d64f699adb3c"},
		"second":   {second.Full, "5837583a676ea1dfc7f7f816e25bba97"},
		"delta":    {second.Delta, "c9fb6e96889cc09c1615167a4f2c18c3"},
		"compact":  {build(t, Format{Compact: true}, window(0, 30_000, 30), nil).Full, "bbe927a25cedc07d1621ff70f0c5a970"},
		"inverted": {build(t, Format{}, universe(0, 3000, func(i int) bool { return i%7 != 0 }), nil).Full, "3c712da3dc7cb7c016b1160193fdf87f"},
		"ranges":   {build(t, Format{}, window(0, 560_001, 2), nil).Full, "aa2d799039bb1c99bb01db2f3423902b"},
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
	u := &filter.Universe{Blocks: []filter.Block{{Revoked: filter.Serials{}.Append([]byte{1}), Parts: []filter.Part{partOf(good)}}}}
	k, _ := newKeys(u)
	if estimate, err := k.countGood(t.Context()); err != nil || estimate != 0 {
		t.Fatalf("the estimate is %d, with %v", estimate, err)
	}
	if built := build(t, Format{}, u, nil); exact(t, built.Full, u).Inverted() || len(built.Full) > 200 {
		t.Errorf("%d bytes for one revocation", len(built.Full))
	}
}

func TestMemoryFollowsTheRevocations(t *testing.T) {
	u := window(0, 400_000, 4000)
	var before, after runtime.MemStats
	highParts()
	runtime.ReadMemStats(&before)
	build(t, Format{}, u, nil)
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 4*400_000 {
		t.Errorf("the build allocated %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func TestBuildErrors(t *testing.T) {
	broken, reads := errors.New("the disk is gone"), 0
	with := func(part filter.Part) *filter.Universe {
		u := window(0, 300, 2)
		u.Blocks[0].Parts = append(u.Blocks[0].Parts, part)
		return u
	}
	for want, u := range map[string]*filter.Universe{
		"out of order":     {Blocks: make([]filter.Block, 2)},
		"the disk is gone": with(func(context.Context, func(filter.Serials) error) error { return broken }),
		"did the input change": with(func(ctx context.Context, yield func(filter.Serials) error) error {
			reads++
			return window(1000*reads, 1000*reads+900, 2).Blocks[0].Parts[0](ctx, yield)
		}),
	} {
		if _, err := (Format{}).Build(t.Context(), u, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := (Format{}).Build(t.Context(), window(0, 9, 2), []byte{}); err == nil || !strings.Contains(err.Error(), "base") {
		t.Errorf("an empty base gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := (Format{}).Build(ctx, &filter.Universe{}, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled build gave %v", err)
	}
}

func TestBaseWithARepeatedEntry(t *testing.T) {
	u := window(0, 3000, 10)
	c := exact(t, build(t, Format{}, u, nil).Full, u)
	if top := c.layers[0]; !top.apply(edit{added: top.entries()[:1]}) {
		t.Fatal("no room")
	}
	follow(t, c.encode(), window(30, 3000, 10))
	if got := follow(t, c.encode(), u).Full; bytes.Equal(got, c.encode()) {
		t.Error("the repeat was kept")
	}
}
