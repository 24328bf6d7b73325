package cascade

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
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

func partOf(serials filter.Serials) filter.Part {
	return func(_ context.Context, yield func(filter.Serials) error) error { return yield(serials) }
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
			block.Parts = append(block.Parts, partOf(serials))
		}
		u.Blocks = append(u.Blocks, block)
	}
	return u
}

// build builds u, and tests the answer for each certificate and the delta.
func build(t *testing.T, f Format, u *filter.Universe, certs []cert, base []byte) filter.Built {
	t.Helper()
	built, err := f.Build(t.Context(), u, base)
	if err != nil {
		t.Fatal(err)
	}
	opened, err := f.Open(built.Full)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range certs {
		if opened.Revoked(filter.Issuer{c.issuer}, c.serial) != c.revoked {
			t.Fatalf("wrong answer for %+v", c)
		}
	}
	if built.Packed != nil || (built.Delta == nil) != (base == nil) {
		t.Fatalf("delta of %d bytes, packed %d, from a base of %d", len(built.Delta), len(built.Packed), len(base))
	}
	if base != nil {
		if full, err := f.Expand(base, built.Delta, nil); err != nil || !bytes.Equal(full, built.Full) {
			t.Fatalf("the delta does not give the full filter: %v", err)
		}
	}
	return built
}

// Each filter is also the base of the next, which it does not fit at all.
func TestEveryProportion(t *testing.T) {
	counts := []int{0, 1, 2, 30, 700, 9000}
	for _, f := range []Format{{}, {Compact: true}} {
		base := build(t, f, &filter.Universe{}, nil, nil).Full
		for _, revoked := range counts {
			for _, good := range counts {
				t.Run(fmt.Sprintf("%+v/%d/%d", f, revoked, good), func(t *testing.T) {
					certs := issue(newRand(1), revoked, good)
					base = build(t, f, universe(certs, 2), certs, slices.Clone(base)).Full
				})
			}
		}
	}
}
