package clubcard

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

// Any choice of blocks answers as before, for keys outside the universe too, since
// those read bits that no key of the universe may.
func TestNarrow(t *testing.T) {
	world := generate(9,
		shape{good: 9000, revoked: 3}, shape{good: 9000, revoked: 900}, shape{good: 5000, revoked: 1200}, shape{good: 700, revoked: 800},
		shape{good: 300, revoked: 2000}, shape{good: 50}, shape{revoked: 50}, shape{good: 2, revoked: 1}, shape{good: 3000, revoked: 300})
	built := mustBuild(t, universeOf(world)).Full
	full := mustParse(t, built)
	logs := []filter.Interval{{Log: [32]byte{7}, Low: 1, High: 2}}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		issuers := map[filter.Issuer]filter.Serials{}
		for _, p := range world {
			if rng.IntN(2) == 0 {
				continue
			}
			if issuers[p.issuer] = packSerials(p.good[:min(2, len(p.good))]); !full.byIssuer[p.issuer].inverted && len(p.revoked) > 0 {
				issuers[p.issuer] = issuers[p.issuer].Append(p.revoked[0]).Append(p.revoked[0])
			}
		}
		narrow, err := full.Narrow(logs, issuers)
		if err != nil {
			t.Fatal(err)
		}
		narrow = mustParse(t, narrow.MarshalV4())
		rank := 0
		for _, b := range narrow.Blocks() {
			if rank = max(rank, b.Rank); b.Exceptions > 1 {
				t.Fatalf("%d exceptions, for one revocation", b.Exceptions)
			}
		}
		if !slices.Equal(narrow.Logs(), logs) || len(narrow.approx) != rank {
			t.Fatalf("logs %v, and %d columns for rank %d", narrow.Logs(), len(narrow.approx), rank)
		}
		for _, p := range world {
			good, kept := issuers[p.issuer]
			for n := range 4000 {
				serial := serialOf(n)
				want := full.Lookup(p.issuer, serial)
				if !kept {
					want = NotEnrolled
				} else if n == 0 && len(good) > 0 {
					want = map[bool]Status{true: Revoked, false: Good}[full.byIssuer[p.issuer].inverted]
				}
				if got := narrow.Lookup(p.issuer, serial); got != want {
					t.Fatalf("serial %d of %d revoked and %d good: %v, want %v", n, len(p.revoked), len(p.good), got, want)
				}
			}
		}
	}
	if !bytes.Equal(full.MarshalV4(), built) {
		t.Error("Narrow changed its receiver")
	}
	for _, p := range world {
		narrow, err := full.Narrow(nil, map[filter.Issuer]filter.Serials{p.issuer: packSerials(p.revoked[:min(1, len(p.revoked))])})
		if (err != nil) != full.byIssuer[p.issuer].inverted {
			t.Errorf("taking back one of %d revoked beside %d good: %v", len(p.revoked), len(p.good), err)
		}
		if err == nil && len(p.revoked) < 10 && len(narrow.MarshalV4()) > len(built)/3 {
			t.Errorf("a small block takes %d of %d bytes", len(narrow.MarshalV4()), len(built))
		}
	}
}
