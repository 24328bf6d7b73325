package clubcard

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// The check must refuse exactly the damage that changes an answer.
func TestCheckAgreesWithAskingEveryKey(t *testing.T) {
	world := generate(9,
		shape{good: 600, revoked: 1, fresh: 1}, shape{good: 300, revoked: 30, fresh: 4},
		shape{good: 5, revoked: 60, fresh: 55}, shape{good: 20}, shape{revoked: 3})
	for _, path := range lanes.Paths() {
		b, err := newBuilder(t.Context(), universeOf(world), true, path)
		if err != nil {
			t.Fatal(err)
		}
		sound, err := b.encode(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		rng, refused := rand.New(rand.NewPCG(3, uint64(path))), 0
		for range 400 {
			layers := []*Filter{mustParse(t, sound.Full), mustParse(t, sound.Delta)}
			damage(layers[rng.IntN(2)], rng)
			built := filter.Built{Full: layers[0].MarshalV4(), Delta: layers[1].MarshalV4(), Packed: layers[1].pack()}
			wrong, err := wrongAnswers(layers[0], layers[1], world), b.check(t.Context(), built)
			if (wrong != 0) != (err != nil) {
				t.Fatalf("%v: %d wrong answers, and the check returned %v", path, wrong, err)
			}
			refused += int(bit(err != nil))
		}
		if refused < 100 || refused == 400 {
			t.Errorf("%v: %d of 400 were refused, want a mixture", path, refused)
		}

		noLogs := mustParse(t, sound.Full)
		noLogs.logs = nil
		for name, built := range map[string]filter.Built{
			"truncated":    {Full: sound.Full[:len(sound.Full)-1], Delta: sound.Delta, Packed: sound.Packed},
			"without logs": {Full: noLogs.MarshalV4(), Delta: sound.Delta, Packed: sound.Packed},
			"mispacked":    {Full: sound.Full, Delta: sound.Delta, Packed: mustParse(t, sound.Full).pack()},
		} {
			if b.check(t.Context(), built) == nil {
				t.Errorf("%v: the check passed a filter that is %s", path, name)
			}
		}
	}
}

func damage(f *Filter, rng *rand.Rand) {
	b := &f.blocks[rng.IntN(len(f.blocks))]
	switch rng.IntN(6) {
	case 0:
		b.inverted = !b.inverted
	case 1:
		b.rank = uint8(rng.IntN(len(f.approx) + 1))
	case 2:
		b.approx.m ^= 1
	case 3:
		b.exact.offset++
	default:
		c := append(slices.Clone(f.approx), f.exact)[rng.IntN(len(f.approx)+1)]
		c[rng.IntN(len(c))] ^= 1 << rng.IntN(64)
	}
}

// The record must not depend on the sample from which the exact column is made.
func TestCheckCatchesOthersThatTheBuildLost(t *testing.T) {
	for name, repeats := range map[string]int{"from the record": 1, "from the parts": 50} {
		world := generate(10, shape{good: 2000, revoked: 100, count: 2100})
		u := universeOf(world)
		u.Blocks[0].Parts = slices.Repeat(u.Blocks[0].Parts, repeats)
		b, err := newBuilder(t.Context(), u, false, lanes.Best())
		if err != nil {
			t.Fatal(err)
		}
		if _, err := b.encode(t.Context()); err != nil {
			t.Fatal(err)
		}
		l := b.layers[0]
		if lost := l.drafts[0].record.lost; lost != (repeats > 1) {
			t.Fatalf("%s: the record's lost is %v", name, lost)
		}
		l.drafts[0].others = new(sample)
		if err := errors.Join(l.eliminateExact(t.Context(), 0), l.solveExact()); err != nil {
			t.Fatal(err)
		}
		built := filter.Built{Full: l.filter.MarshalV4()}
		if err := b.check(t.Context(), built); err == nil || !strings.Contains(err.Error(), "a wrong answer") {
			t.Errorf("%s: got error %v, want a wrong answer", name, err)
		}
	}
}

// Columns of zeros keep every member, and let through keys that no record holds.
func TestCheckDistrustsRecordsOfOtherColumns(t *testing.T) {
	for name, spoil := range map[string]func(*Filter){
		"zeroed column": func(f *Filter) { clear(f.approx[0]) },
		"lower rank":    func(f *Filter) { f.blocks[0].rank-- },
	} {
		b, err := newBuilder(t.Context(), universeOf(generate(10, shape{good: 2000, revoked: 100})), false, lanes.Best())
		if err != nil {
			t.Fatal(err)
		}
		if _, err := b.encode(t.Context()); err != nil {
			t.Fatal(err)
		}
		f := &b.layers[0].filter
		spoil(f)
		if err := b.check(t.Context(), filter.Built{Full: f.MarshalV4()}); err == nil || !strings.Contains(err.Error(), "a wrong answer") {
			t.Errorf("%s: got error %v, want a wrong answer", name, err)
		}
	}
}

// An inverted block is built from its census, and checked in a pass of its own.
func TestCheckCatchesKeysThatTheBuildMissed(t *testing.T) {
	world := generate(10, shape{good: 200, revoked: 500})
	for _, seen := range []int{0, 100} {
		u, good := universeOf(world), world[0].good[:seen]
		u.Blocks[0].Parts[0] = func(_ context.Context, yield func(filter.Serials) error) error {
			defer func() { good = world[0].good }()
			return yield(packSerials(good))
		}
		if _, err := (Format{}).Build(t.Context(), u, nil); err == nil || !strings.Contains(err.Error(), "failed its check") {
			t.Errorf("%d keys seen: got error %v, want a failed check", seen, err)
		}
	}
}

func TestRecordSparesOnlyItsOwnBlock(t *testing.T) {
	sifted := block{approx: band{m: 50, offset: 7}, rank: 3}
	c := checker{want: []draft{{record: &record{band: sifted.approx, rank: sifted.rank}}}, asSifted: true}
	for i, b := range []block{
		sifted,
		{approx: band{m: 51, offset: 7}, rank: 3},
		{approx: band{m: 50, offset: 8}, rank: 3},
		{approx: sifted.approx, rank: 2},
		{approx: sifted.approx, rank: 3, inverted: true},
		{inverted: true},
	} {
		c.filter = &Filter{blocks: []block{b}}
		if got, want := c.needsParts(0), i > 0; got != want {
			t.Errorf("needsParts of %+v is %v, want %v", b, got, want)
		}
	}
}

func TestSieveMatchesColumns(t *testing.T) {
	source := rand.NewChaCha8([32]byte{4})
	rng := rand.New(source)
	for range 300 {
		b := block{approx: band{m: 1 + rng.Uint32N(1<<rng.IntN(14)), offset: rng.Uint32N(500)}, rank: uint8(rng.IntN(12))}
		f := &Filter{blocks: []block{b}, approx: make([]column, 11)}
		for i := range f.approx {
			// Sparse and short columns let many keys reach the later ones.
			f.approx[i] = make(column, rng.IntN(140))
			for j := range f.approx[i] {
				f.approx[i][j] = rng.Uint64() * uint64(bit(rng.IntN(8) == 0))
			}
		}
		digests := make([]lanes.Digest, min(rng.IntN(2*scan.BatchSize), scan.BatchSize))
		for i := range digests {
			_, _ = source.Read(digests[i][:])
		}
		want := slices.DeleteFunc(appendKeys(nil, digests), func(k key) bool { return !b.approx.zero(&k, f.approx[:b.rank]) })
		for _, path := range lanes.Paths() {
			if got := newSieve(f, path).survivors(nil, &b, digests); !slices.Equal(got, want) {
				t.Fatalf("%v: %d survivors of %+v, want %d", path, len(got), b, len(want))
			}
		}
	}
}
