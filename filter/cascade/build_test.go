package cascade

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

type cert struct {
	issuer  byte
	serial  []byte
	revoked bool
}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// issue returns distinct certificates of three issuers, with serials of 8 to 24
// bytes: on both sides of the end of the first SHA-256 block.
func issue(rng *rand.Rand, revoked, good int) []cert {
	certs := make([]cert, revoked+good)
	for i := range certs {
		serial := make([]byte, 24)
		for j := 0; j < len(serial); j += 8 {
			binary.LittleEndian.PutUint64(serial[j:], rng.Uint64())
		}
		certs[i] = cert{byte(rng.Uint64() % 3), serial[:8+rng.Uint64()%17], i < revoked}
	}
	return certs
}

// universe deals each issuer's certificates into some parts.
func universe(certs []cert, parts int) *filter.Universe {
	u := new(filter.Universe)
	for issuer := range byte(3) {
		block := filter.Block{Issuer: filter.Issuer{issuer}}
		dealt := make([]filter.Serials, parts)
		for i, c := range certs {
			if c.issuer != issuer {
				continue
			}
			dealt[i%parts] = dealt[i%parts].Append(c.serial)
			if c.revoked {
				block.Revoked = block.Revoked.Append(c.serial)
			}
		}
		for _, serials := range dealt {
			block.Parts = append(block.Parts, filter.PartOf(serials))
		}
		u.Blocks = append(u.Blocks, block)
	}
	return u
}

// Each filter is also the base of the next, which it does not fit at all.
func TestEveryProportion(t *testing.T) {
	pace.LongConcurrent(t)
	counts := []int{0, 1, 2, 30, 700, 9000}
	for _, f := range []Format{{}, {Compact: true}} {
		base := filtertest.Build(t, f, &filter.Universe{}, nil).Full
		for _, revoked := range counts {
			for _, good := range counts {
				t.Run(fmt.Sprintf("compact=%v/%d/%d", f.Compact, revoked, good), func(t *testing.T) {
					certs := issue(newRand(1), revoked, good)
					base = filtertest.Build(t, f, universe(certs, 2), slices.Clone(base)).Full
				})
			}
		}
	}
}

func digest(data ...[]byte) string {
	sum := sha256.Sum256(slices.Concat(data...))
	return hex.EncodeToString(sum[:8])
}

// Auditors rebuild old releases, so these digests may never change.
func TestGolden(t *testing.T) {
	pace.LongConcurrent(t)
	for _, tt := range []struct {
		format        Format
		revoked, good int
		counted       bool
		want          string
	}{
		{Format{}, 0, 0, false, "1ee42b0bffaa4ac2"},
		{Format{}, 5, 40, false, "f93d3a4b9375724a"},
		{Format{}, 3000, 200, false, "3c5aeb0857237592"},
		{Format{}, 1500, 30000, false, "10e0001e19392022"},
		{Format{}, 1500, 30000, true, "2ac8ea91762a9190"},
		{Format{Compact: true}, 1500, 30000, false, "7acd3b750945b48b"},
	} {
		rng := newRand(2)
		before := issue(rng, tt.revoked, tt.good)
		after := slices.Concat(before[tt.revoked/100:], issue(rng, tt.revoked/50, tt.good/50))
		for _, procs := range []int{1, 2, 7} {
			var built filter.Built
			for _, certs := range [][]cert{before, after} {
				given := slices.Concat(certs, certs[:len(certs)*(procs-1)/7])
				rng.Shuffle(len(given), func(i, j int) { given[i], given[j] = given[j], given[i] })
				u := universe(given, procs)
				if tt.counted {
					u.Blocks[1].Count = uint64(tt.good / 2)
				}
				previous := runtime.GOMAXPROCS(procs)
				built = filtertest.Build(t, tt.format, u, built.Full)
				runtime.GOMAXPROCS(previous)
			}
			if got := digest(built.Full, built.Delta); got != tt.want {
				t.Errorf("%+v on %d threads: digest is %s", tt, procs, got)
			}
		}
	}
}

func TestSize(t *testing.T) {
	pace.Long(t)
	for _, tt := range []struct {
		name          string
		revoked, good int
		maxBytes      int
	}{
		{"the paper's proportion", 127000, 300000, 127000 * 66 / 80},
		{"nearly all revoked", 30000, 100, 300},
		{"all revoked", 30000, 0, 15},
		{"none revoked", 0, 30000, 50},
	} {
		certs := issue(newRand(4), tt.revoked, tt.good)
		for _, f := range []Format{{}, {Compact: true}} {
			if got := len(filtertest.Build(t, f, universe(certs, 2), nil).Full); got > tt.maxBytes {
				t.Errorf("%s, %+v: %d bytes, want at most %d", tt.name, f, got, tt.maxBytes)
			}
		}
	}
}

func topShape(t *testing.T, full []byte) shape {
	t.Helper()
	c, err := Parse(full)
	if err != nil {
		t.Fatal(err)
	}
	return c.layers[0].shape
}

func TestShapesLastUntilOutgrown(t *testing.T) {
	pace.LongConcurrent(t)
	rng := newRand(5)
	certs := issue(rng, 4000, 40000)
	base := filtertest.Build(t, Format{}, universe(certs, 2), nil).Full
	release := func(name string, wantKept bool) filter.Built {
		built := filtertest.Build(t, Format{}, universe(certs, 2), base)
		if kept := topShape(t, built.Full) == topShape(t, base); kept != wantKept {
			t.Fatalf("%s: kept the top layer's shape: %v", name, kept)
		}
		base = built.Full
		return built
	}
	if built := release("no change", true); len(built.Delta) > len(built.Full)/25 {
		t.Errorf("no change takes %d bytes of %d", len(built.Delta), len(built.Full))
	}
	for range 8 {
		certs = append(certs, issue(rng, 40, 400)...)
		if built := release("1% growth", true); len(built.Delta) > len(built.Full)/3 {
			t.Errorf("1%% growth takes %d bytes of %d", len(built.Delta), len(built.Full))
		}
	}
	certs = append(certs, issue(rng, 2000, 0)...)
	release("mass revocation", false)
	certs = certs[:len(certs)-200]
	release("a few expire", true)
	certs = certs[4000:]
	release("most expire", false)
}

func TestUselessBase(t *testing.T) {
	certs := issue(newRand(6), 300, 3000)
	fresh := filtertest.Build(t, Format{}, universe(certs, 1), nil).Full
	for _, s := range []shape{{8, 0}, {1, 1}, {9, maxProbes}, {200, 2}, {1 << 12, 1}} {
		layers := slices.Repeat([]layer{newLayer(s)}, maxLayers)
		layers[0] = newLayer(topShape(t, fresh))
		if full := filtertest.Build(t, Format{}, universe(certs, 1), encode(modeStream, layers)).Full; len(full) > 2*len(fresh) {
			t.Errorf("layers of %+v in the base: %d bytes, against %d afresh", s, len(full), len(fresh))
		}
	}
	for _, base := range [][]byte{{}, fresh[:len(fresh)-1]} {
		if _, err := (Format{}).Build(t.Context(), universe(certs, 1), base); err == nil {
			t.Errorf("built on a malformed base of %d bytes", len(base))
		}
	}
}

func TestWrongCount(t *testing.T) {
	certs := issue(newRand(7), 100, 50000)
	for _, count := range []uint64{1, 200, math.MaxUint64} {
		u := universe(certs, 2)
		for i := range u.Blocks {
			u.Blocks[i].Count = count
		}
		if full := filtertest.Build(t, Format{}, u, nil).Full; len(full) > 1000 {
			t.Errorf("count %d: %d bytes", count, len(full))
		}
	}
}

func TestCheckFindsWrongAnswers(t *testing.T) {
	certs := issue(newRand(8), 100, 2000)
	u := universe(certs, 2)
	full := filtertest.Build(t, Format{}, u, nil).Full
	b, err := newBuilder(u, Format{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for level, want := range []string{" good", " revoked"} {
		damaged := slices.Clone(full)
		c, err := Parse(damaged)
		if err != nil {
			t.Fatal(err)
		}
		bits := c.layers[level].bits
		i := slices.IndexFunc(bits, func(b byte) bool { return b != 0 })
		bits[i] &= bits[i] - 1
		if err := b.check(t.Context(), damaged); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("a bit cleared in layer %d: got %v, want a key wrongly called%s", level+1, err, want)
		}
	}
}

func TestEachPassCanFail(t *testing.T) {
	certs := issue(newRand(9), 100, 200)
	errRead := errors.New("read failed")
	// A build reads each part three times.
	onRead := func(n int, part filter.Part) *filter.Universe {
		u := universe(certs, 2)
		u.Blocks[0].Parts = append(u.Blocks[0].Parts, func(ctx context.Context, yield func(filter.Serials) error) error {
			if n--; n != 0 {
				return nil
			}
			return part(ctx, yield)
		})
		return u
	}
	for n := 1; n <= 3; n++ {
		u := onRead(n, func(context.Context, func(filter.Serials) error) error { return errRead })
		if _, err := (Format{}).Build(t.Context(), u, nil); !errors.Is(err, errRead) {
			t.Errorf("read %d fails: got %v", n, err)
		}
	}

	late := universe(issue(newRand(10), 0, 3000), 1).Blocks[0].Parts[0]
	if _, err := (Format{}).Build(t.Context(), onRead(3, late), nil); err == nil {
		t.Error("keys that came after the layers were made went unchecked")
	}
}

func TestMemory(t *testing.T) {
	for _, tt := range []struct {
		good  int
		limit uint64
	}{{50, 32 << 10}, {400000, 1 << 20}} {
		u := universe(issue(newRand(11), 10, tt.good), 1)
		var err error
		got := filtertest.Allocated(func() { _, err = Format{}.Build(t.Context(), u, nil) })
		if err != nil || got > tt.limit {
			t.Errorf("%d good keys: allocated %d bytes, want at most %d; error %v", tt.good, got, tt.limit, err)
		}
	}
}
