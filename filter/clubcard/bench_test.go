package clubcard

import (
	"crypto/sha256"
	"math/rand/v2"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

const benchKeys = 1 << 20

// benchUniverse has 16-byte serials, of which about one in 230 is revoked.
func benchUniverse(issuers int) (u *filter.Universe, serials []filter.Serials) {
	source := rand.NewChaCha8([32]byte{7})
	u = new(filter.Universe)
	for i := range issuers {
		b := filter.Block{Issuer: filter.Issuer{byte(i >> 8), byte(i)}, Count: uint64(benchKeys / issuers)}
		var known filter.Serials
		for range b.Count {
			var serial [16]byte
			_, _ = source.Read(serial[:])
			if known = known.Append(serial[:]); source.Uint64()%230 == 0 {
				b.Revoked = b.Revoked.Append(serial[:])
			}
		}
		half := int(b.Count) / 2 * (1 + 16)
		b.Parts = []filter.Part{filter.PartOf(known[:half]), filter.PartOf(known[half:])}
		u.Blocks, serials = append(u.Blocks, b), append(serials, known)
	}
	return u, serials
}

func BenchmarkBuild(b *testing.B) {
	u, _ := benchUniverse(8)
	for _, path := range lanes.Paths() {
		b.Run(path.String(), func(b *testing.B) {
			for b.Loop() {
				if _, err := build(b.Context(), u, false, path); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/benchKeys, "ns/key")
		})
	}
}

func BenchmarkBuildSmall(b *testing.B) {
	u := universeOf(generate(12, shape{good: 40, revoked: 5, fresh: 1}, shape{good: 20, revoked: 2}, shape{good: 10}))
	b.ReportAllocs()
	for b.Loop() {
		mustBuild(b, u)
	}
}

func BenchmarkLookup(b *testing.B) {
	const issuers = 512
	u, serials := benchUniverse(issuers)
	f := mustParse(b, mustBuild(b, u).Full)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		block, at := i/(benchKeys/issuers)%issuers, i%(benchKeys/issuers)*(1+16)
		f.Revoked(u.Blocks[block].Issuer, serials[block][at+1:at+1+16])
	}
}

// BenchmarkUnit is the yardstick for the others.
func BenchmarkUnit(b *testing.B) {
	var message [50]byte
	for b.Loop() {
		sha256.Sum256(message[:])
	}
}
