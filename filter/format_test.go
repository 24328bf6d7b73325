package filter_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// eachFormat holds every format to a part of the contract of [filter.Format].
func eachFormat(t *testing.T, test func(t *testing.T, f filter.Format)) {
	for _, f := range registry.Formats() {
		t.Run(f.Name(), func(t *testing.T) { test(t, f) })
	}
}

// serialsOf returns what the one part of a block yields.
func serialsOf(t *testing.T, b filter.Block) (all filter.Serials) {
	t.Helper()
	err := b.Parts[0](t.Context(), func(batch filter.Serials) error {
		all = append(all, batch...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestOnlyTheSetsDecide(t *testing.T) {
	pace.LongConcurrent(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	eachFormat(t, func(t *testing.T, f filter.Format) {
		base, u := filtertest.Build(t, f, filtertest.Window(0, 20_000, 20), nil).Full, filtertest.Window(200, 20_200, 20)
		want, rng := filtertest.Build(t, f, u, base), rand.New(rand.NewPCG(5, 5))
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
			other := new(filter.Universe)
			for _, b := range u.Blocks {
				block := filter.Block{Issuer: b.Issuer, Revoked: jumble(b.Revoked, 1)[0], Fresh: jumble(b.Fresh, 1)[0]}
				for _, serials := range jumble(serialsOf(t, b), threads) {
					block.Parts = append(block.Parts, filter.PartOf(serials))
				}
				other.Blocks = append(other.Blocks, block)
			}
			if !reflect.DeepEqual(filtertest.Build(t, f, other, base), want) {
				t.Errorf("%d threads gave other bytes", threads)
			}
		}
	})
}

func TestRevokedKeysNeedNoPart(t *testing.T) {
	eachFormat(t, func(t *testing.T, f filter.Format) {
		u := filtertest.Universe(0, 550, func(i int) bool { return i < 50 })
		want := filtertest.Build(t, f, u, nil)
		for i, b := range filtertest.Window(50, 550, 1).Blocks {
			u.Blocks[i].Parts = b.Parts
		}
		if !bytes.Equal(filtertest.Build(t, f, u, nil).Full, want.Full) {
			t.Error("the filter depends on whether the parts hold the revoked keys")
		}
	})
}

func TestOddSerials(t *testing.T) {
	long := bytes.Repeat([]byte{7}, filter.MaxSerial)
	list := func(serials ...[]byte) (s filter.Serials) {
		for _, serial := range serials {
			s = s.Append(serial)
		}
		return s
	}
	u := &filter.Universe{Blocks: []filter.Block{
		{Revoked: list(nil, []byte{0xff}, long), Parts: []filter.Part{filter.PartOf(list([]byte{0}, []byte{0, 0xff}, long[1:]))}},
		{Issuer: filter.Issuer{1}, Parts: []filter.Part{filter.PartOf(list(nil, long))}},
	}}
	eachFormat(t, func(t *testing.T, f filter.Format) { filtertest.Build(t, f, u, nil) })
}

func TestAnyCountGivesRightAnswers(t *testing.T) {
	eachFormat(t, func(t *testing.T, f filter.Format) {
		for _, count := range []uint64{1, 200, 1 << 40, 1<<64 - 1} {
			u := filtertest.Window(0, 30_000, 1000)
			for i := range u.Blocks {
				u.Blocks[i].Count = count
			}
			filtertest.Build(t, f, u, nil)
		}
	})
}

func TestBuildFails(t *testing.T) {
	eachFormat(t, func(t *testing.T, f filter.Format) {
		broken, u := errors.New("the disk is gone"), filtertest.Window(0, 300, 2)
		u.Blocks[0].Parts = append(u.Blocks[0].Parts, func(context.Context, func(filter.Serials) error) error { return broken })
		if _, err := f.Build(t.Context(), u, nil); !errors.Is(err, broken) {
			t.Errorf("a part that fails gave %v", err)
		}
		for _, blocks := range [][]filter.Block{{{}, {}}, {{Issuer: filter.Issuer{1}}, {}}} {
			if _, err := f.Build(t.Context(), &filter.Universe{Blocks: blocks}, nil); err == nil || !strings.Contains(err.Error(), "repeated or out of order") {
				t.Errorf("issuers out of order gave %v", err)
			}
		}
		if _, err := f.Build(t.Context(), filtertest.Window(0, 9, 2), []byte{}); !f.Layered() && (err == nil || !strings.Contains(err.Error(), "base")) {
			t.Errorf("an empty base gave %v", err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		for _, u := range []*filter.Universe{{}, filtertest.Window(0, 300, 2)} {
			if _, err := f.Build(ctx, u, nil); !errors.Is(err, context.Canceled) {
				t.Errorf("a cancelled build gave %v", err)
			}
		}
	})
}

// TestHostileBytes puts runs of extreme bytes all over a filter and a delta.
func TestHostileBytes(t *testing.T) {
	pace.Long(t)
	eachFormat(t, func(t *testing.T, f filter.Format) {
		u := filtertest.Window(20, 620, 10)
		base := filtertest.Build(t, f, filtertest.Window(0, 600, 10), nil).Full
		built, issuers := filtertest.Build(t, f, u, base), []filter.Issuer{{0}, {1}, {2}}
		download := built.Delta
		if f.Layered() {
			download = built.Packed
		}
		ask := func(data []byte) {
			if opened, err := f.Open(data); err == nil {
				for serial := range u.Blocks[0].Revoked.All() {
					opened.Revoked(issuers[0], serial)
				}
			}
		}
		for kind, data := range [][]byte{built.Full, base, download} {
			for at := range data {
				for _, run := range []string{"\x00\x00\x00\x00", "\xff\xff\xff\xff", "\x00\x00\x00\x10", "\xff\xff\xff\x7f"} {
					bad := slices.Clone(data)
					copy(bad[at:], run)
					n := filtertest.Allocated(func() {
						switch kind {
						case 0:
							ask(bad)
						case 1:
							_, _ = f.Expand(bad, download, issuers)
						default:
							if got, err := f.Expand(base, bad, issuers); err == nil && !bytes.Equal(got, built.Full) && !bytes.Equal(got, built.Delta) {
								t.Errorf("%x at byte %d of the delta gives another filter", run, at)
							}
						}
					})
					if n > 1<<20 {
						t.Fatalf("%x at byte %d of %d: allocated %d bytes", run, at, len(data), n)
					}
				}
			}
		}
	})
}
