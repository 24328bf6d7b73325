package clubcard

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// goldenWorld takes every branch of the construction.
func goldenWorld() []population {
	return generate(1,
		shape{},
		shape{good: 1},
		shape{revoked: 1, fresh: 1},
		shape{good: 500},
		shape{revoked: 300, fresh: 10},
		shape{good: 30000, revoked: 40, fresh: 1},
		shape{good: 20000, revoked: 3000, fresh: 200, count: 23000},
		shape{good: 9000, revoked: 9000, fresh: 4000},
		shape{good: 100, revoked: 2000, fresh: 1900, count: 2100},
		shape{good: 8000, revoked: 20, fresh: 20, count: 50},
		shape{good: 10, revoked: 5, count: math.MaxUint64},
	)
}

// A release names the version of these rules, so the digests never change.
func TestGoldenDigests(t *testing.T) {
	pace.LongConcurrent(t)
	const want = "99f0bc40684543653dd621988cd9058f8e14fb8c2cf9c55a557cd23e2bae3ffa"
	world, rng := goldenWorld(), rand.New(rand.NewPCG(1, 1))
	buildAndAsk(t, world)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, path := range lanes.Paths() {
		for _, procs := range []int{1, 2, 7} {
			runtime.GOMAXPROCS(procs)
			built, err := build(t.Context(), shuffledUniverseOf(world, rng), true, path)
			if err != nil {
				t.Fatal(err)
			}
			if got := fmt.Sprintf("%x", sha256.Sum256(slices.Concat(built.Full, built.Delta, built.Packed))); got != want {
				t.Errorf("%v on %d cores: digest %s, want %s", path, procs, got, want)
			}
		}
	}
}

func TestDeltaLeavesFullFilterAlone(t *testing.T) {
	u := universeOf(goldenWorld())
	alone, err := Format{}.Build(t.Context(), u, nil)
	if err != nil {
		t.Fatal(err)
	}
	if alone.Delta != nil || alone.Packed != nil {
		t.Error("a delta was built without a base")
	}
	if !slices.Equal(alone.Full, mustBuild(t, u).Full) {
		t.Error("asking for a delta changed the full filter")
	}
}

func TestSizeIsNearTheBound(t *testing.T) {
	for name, s := range map[string]shape{
		"no keys":         {},
		"one good":        {good: 1},
		"one revoked":     {revoked: 1},
		"none revoked":    {good: 5000},
		"all revoked":     {revoked: 5000},
		"all but one":     {good: 1, revoked: 5000},
		"most revoked":    {good: 1000, revoked: 30000},
		"two thirds":      {good: 5000, revoked: 10000},
		"half revoked":    {good: 10000, revoked: 10000},
		"few revoked":     {good: 100000, revoked: 1000},
		"just one":        {good: 50000, revoked: 1},
		"count too low":   {good: 100000, revoked: 1000, count: 2000},
		"count a bit off": {good: 100000, revoked: 1000, count: 120000},
	} {
		t.Run(name, func(t *testing.T) {
			b := buildAndAsk(t, generate(2, s)).Blocks()[0]
			// Each column is padded to whole words, after its tail.
			limit := 1.12*bound(s.good, s.revoked) + float64(b.Rank*(tail+64)+64)
			if float64(b.ColumnBits) > limit {
				t.Errorf("%d bits, want at most %.0f", b.ColumnBits, limit)
			}
			if (s.good == 0 || s.revoked == 0) && b.ColumnBits != 0 {
				t.Errorf("%d bits, want none", b.ColumnBits)
			}
		})
	}
}

func TestEmptyUniverseAndEmptyBlock(t *testing.T) {
	if f := mustParse(t, mustBuild(t, &filter.Universe{}).Full); f.Lookup(filter.Issuer{}, nil) != NotEnrolled {
		t.Error("an issuer is enrolled in the filter of nothing")
	}
	u := &filter.Universe{Blocks: []filter.Block{{}}}
	if f := mustParse(t, mustBuild(t, u).Full); f.Lookup(filter.Issuer{}, []byte{1}) != Good {
		t.Error("a block with no keys is not enrolled, or revokes")
	}
}

func randomWorld(rng *rand.Rand) []population {
	shapes := make([]shape, rng.IntN(6))
	for i := range shapes {
		s := &shapes[i]
		s.good, s.revoked = rng.IntN(1<<rng.IntN(11)), rng.IntN(1<<rng.IntN(9))
		s.fresh = rng.IntN(s.revoked + 1)
		s.count = []uint64{0, uint64(s.good + s.revoked), rng.Uint64N(1 << rng.IntN(16))}[rng.IntN(3)]
	}
	return generate(byte(rng.Uint32()), shapes...)
}

func TestRandomSmallUniverses(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 500 {
		buildAndAsk(t, randomWorld(rng))
	}
}

// pick returns the first n serials after from whose keys satisfy want.
func pick(issuer filter.Issuer, from, n int, want func(*key) bool) (serials [][]byte) {
	for i := from; len(serials) < n; i++ {
		serial := serialOf(i)
		digest := lanes.One(issuer[:], serial)
		if k := keyOf(&digest); want(&k) {
			serials = append(serials, serial)
		}
	}
	return serials
}

func TestCrowdedBand(t *testing.T) {
	pace.LongConcurrent(t)
	const revoked, good = 4000, 40000
	honest := generate(3, shape{good: good, revoked: revoked})
	plain := buildAndAsk(t, honest).Blocks()[0]
	var narrowest []uint32
	for m := range uint32(revoked / 250) {
		narrowest = append(narrowest, revoked-overhang+m)
	}
	for name, widths := range map[string][]uint32{
		"the honest approximate band": {plain.ApproxM},
		"the honest exact band":       {plain.ExactM},
		"Mozilla's band":              {revoked * 102 / 100},
		"the narrowest bands":         narrowest,
	} {
		t.Run(name, func(t *testing.T) {
			p := honest[0]
			p.revoked = nil
			for i, m := range widths {
				crowds := func(k *key) bool { return band{m: m}.start(k) < 32 }
				p.revoked = append(p.revoked, pick(p.issuer, (i+1)<<24, revoked/len(widths), crowds)...)
			}
			if b := buildAndAsk(t, []population{p}).Blocks()[0]; b.ColumnBits > plain.ColumnBits*105/100 {
				t.Errorf("%d bits, against %d for random serials", b.ColumnBits, plain.ColumnBits)
			}
		})
	}
}

func TestGoodSerialsPickedToSurvive(t *testing.T) {
	const good = 5000
	world := generate(4, shape{good: good, revoked: 100, count: good + 100})
	f := buildAndAsk(t, world)
	b := &f.blocks[0]
	world[0].good = pick(b.issuer, 1<<24, good, func(k *key) bool { return b.approx.zero(k, f.approx[:b.rank]) })
	if bits := buildAndAsk(t, world).Blocks()[0].ColumnBits; bits > good/2 {
		t.Errorf("%d bits: nearly one for each of the %d good serials", bits, good)
	}
}

func TestContradictionWidensTheBand(t *testing.T) {
	// So few keys first try a band of one position, where these are dependent.
	zeros := []key{{1, 2, 0, 4}, {3, 0, 8, 9}, {5, 7, 1, 1}}
	ones := []key{{1 ^ 3 ^ 5, 2 ^ 7, 8 ^ 1, 4 ^ 9 ^ 1}}
	r, err := newRibbon(t.Context(), zeros, ones)
	if err != nil {
		t.Fatal(err)
	}
	c := make(column, len(r.slots)/64+1)
	r.solve(c, 0)
	for i, k := range slices.Concat(zeros, ones) {
		if (band{m: r.m}).zero(&k, []column{c}) != (i < len(zeros)) {
			t.Errorf("equation %d does not hold in a band of %d", i, r.m)
		}
	}
	if _, err := newRibbon(t.Context(), zeros, zeros[:1]); err == nil {
		t.Error("a key was made to give both 0 and 1")
	}
}

func TestMemoryDoesNotGrowWithTheUniverse(t *testing.T) {
	const batch, batches = 1 << 8, 1 << 11 // whose keys take 16 MiB
	stream := func(distinct int) filter.Part {
		return func(_ context.Context, yield func(filter.Serials) error) error {
			var serials filter.Serials
			for i := range batches {
				serials = serials[:0]
				for j := range batch {
					serials = append(serials, 3, byte(i%distinct>>8), byte(i%distinct), byte(j))
				}
				if err := yield(serials); err != nil {
					return err
				}
			}
			return nil
		}
	}
	revoked := packSerials(generate(5, shape{revoked: 200})[0].revoked)
	for name, b := range map[string]filter.Block{
		"no count":  {Revoked: revoked, Parts: []filter.Part{stream(batches)}},
		"low count": {Revoked: revoked, Parts: []filter.Part{stream(batches)}, Count: 500},
		"repeats":   {Revoked: revoked, Parts: []filter.Part{stream(1)}},
	} {
		if n := filtertest.Allocated(func() { mustBuild(t, &filter.Universe{Blocks: []filter.Block{b}}) }); n > 1<<20 {
			t.Errorf("%s: allocated %d bytes", name, n)
		}
	}
}

func TestPassesAreShared(t *testing.T) {
	for count, want := range map[uint64]int32{0: 2, 5100: 1} {
		u := universeOf(generate(6, shape{good: 5000, revoked: 100, fresh: 10, count: count}))
		var passes atomic.Int32
		u.Blocks[0].Parts = append(u.Blocks[0].Parts, func(context.Context, func(filter.Serials) error) error {
			passes.Add(1)
			return nil
		})
		if mustBuild(t, u); passes.Load() != want {
			t.Errorf("Count %d: %d passes, want %d", count, passes.Load(), want)
		}
	}
}

func TestBuildRefuses(t *testing.T) {
	failure := errors.New("the disk is on fire")
	for want, spoil := range map[string]func(*filter.Universe){
		"out of order":      func(u *filter.Universe) { slices.Reverse(u.Blocks) },
		"repeated or":       func(u *filter.Universe) { u.Blocks[1].Issuer = u.Blocks[0].Issuer },
		"logs are out":      func(u *filter.Universe) { u.Logs = []filter.Interval{testLogs[1], testLogs[0]} },
		"is repeated":       func(u *filter.Universe) { u.Logs = []filter.Interval{testLogs[0], testLogs[0]} },
		"logs are too many": func(u *filter.Universe) { u.Logs = make([]filter.Interval, 1<<16) },
		"is not revoked":    func(u *filter.Universe) { u.Blocks[0].Fresh = filter.Serials{1, 0xff} },
		failure.Error(): func(u *filter.Universe) {
			u.Blocks[1].Parts[0] = func(context.Context, func(filter.Serials) error) error { return failure }
		},
	} {
		u := universeOf(generate(7, shape{good: 9}, shape{good: 9}))
		spoil(u)
		if _, err := (Format{}).Build(t.Context(), u, []byte{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func TestBuildStopsWhenCanceled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	u := universeOf(generate(8, shape{good: 9, revoked: 1}))
	u.Blocks[0].Parts[0] = func(_ context.Context, yield func(filter.Serials) error) error {
		for {
			if err := yield(filter.Serials{1, 1}); err != nil {
				return err
			}
			cancel()
		}
	}
	if _, err := (Format{}).Build(ctx, u, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got error %v, want cancellation", err)
	}
}
