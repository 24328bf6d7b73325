package clubcard

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

// A shape describes an issuer for generate.
type shape struct {
	good, revoked int
	fresh         int    // of the revoked
	count         uint64 // the block's Count
}

// A population is an issuer's serials, with the truth about each.
type population struct {
	issuer               filter.Issuer
	good, revoked, fresh [][]byte
	count                uint64
}

// generate returns a population for each shape, in order of issuer. It rests on
// SHA-256 alone, so that golden digests outlive any random number generator.
func generate(seed byte, shapes ...shape) []population {
	var world []population
	for i, s := range shapes {
		p := population{issuer: sha256.Sum256([]byte{seed, byte(i), byte(i >> 8)}), count: s.count}
		serials := make([][]byte, s.revoked+s.good)
		for j := range serials {
			serials[j] = serialOf(j)
		}
		p.revoked, p.fresh, p.good = serials[:s.revoked], serials[:s.fresh], serials[s.revoked:]
		world = append(world, p)
	}
	slices.SortFunc(world, func(a, b population) int { return a.issuer.Compare(b.issuer) })
	return world
}

// serialOf returns a serial of its own for each n: mostly of a usual length, but
// some of every length, and one that is empty.
func serialOf(n int) []byte {
	if n == 7 {
		return nil
	}
	length := 16 + n%5
	if n%101 == 0 {
		length = 4 + n/101%(filter.MaxSerial-3)
	}
	serial := make([]byte, length)
	binary.BigEndian.PutUint32(serial, uint32(n))
	return serial
}

func packSerials(serials [][]byte) (packed filter.Serials) {
	for _, serial := range serials {
		packed = packed.Append(serial)
	}
	return packed
}

var testLogs = []filter.Interval{{Log: [32]byte{1}, Low: 10, High: 20}, {Log: [32]byte{2}, High: math.MaxUint64}}

// universeOf gives each issuer one part, with all its serials.
func universeOf(world []population) *filter.Universe {
	u := &filter.Universe{Logs: testLogs}
	for _, p := range world {
		u.Blocks = append(u.Blocks, filter.Block{
			Issuer: p.issuer, Revoked: packSerials(p.revoked), Fresh: packSerials(p.fresh), Count: p.count,
			Parts: []filter.Part{filter.PartOf(packSerials(p.good), packSerials(p.revoked))},
		})
	}
	return u
}

// shuffledUniverseOf spells the same sets another way: in a random order, with
// repeats, in random parts, and with some revoked serials in no part.
func shuffledUniverseOf(world []population, rng *rand.Rand) *filter.Universe {
	shuffle := func(serials [][]byte) [][]byte {
		serials = slices.Concat(serials, serials[:rng.IntN(len(serials)+1)])
		rng.Shuffle(len(serials), func(i, j int) { serials[i], serials[j] = serials[j], serials[i] })
		return serials
	}
	u := &filter.Universe{Logs: testLogs}
	for _, p := range world {
		b := filter.Block{Issuer: p.issuer, Revoked: packSerials(shuffle(p.revoked)), Fresh: packSerials(shuffle(p.fresh)), Count: p.count}
		known := shuffle(slices.Concat(p.good, p.revoked[rng.IntN(len(p.revoked)+1):]))
		for serials := range slices.Chunk(known, 1+len(known)/(1+rng.IntN(9))) {
			cut := rng.IntN(len(serials))
			b.Parts = append(b.Parts, filter.PartOf(packSerials(serials[:cut]), packSerials(serials[cut:])))
		}
		u.Blocks = append(u.Blocks, b)
	}
	return u
}

func issuersOf(f *Filter) (issuers []filter.Issuer) {
	for _, b := range f.Blocks() {
		issuers = append(issuers, b.Issuer)
	}
	return issuers
}

func mustBuild(t testing.TB, u *filter.Universe) filter.Built {
	t.Helper()
	built, err := Format{}.Build(t.Context(), u, []byte{})
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func mustParse(t testing.TB, data []byte) *Filter {
	t.Helper()
	f, err := Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// wrongAnswers counts the keys for which the full filter or the delta errs.
func wrongAnswers(full, delta *Filter, world []population) (wrong int) {
	for _, p := range world {
		for i, serial := range slices.Concat(p.revoked, p.good) {
			if full.Revoked(p.issuer, serial) != (i < len(p.revoked)) || delta.Revoked(p.issuer, serial) != (i < len(p.fresh)) {
				wrong++
			}
		}
	}
	return wrong
}

// buildAndAsk builds world, and puts every key to the result.
func buildAndAsk(t testing.TB, world []population) (full *Filter) {
	t.Helper()
	built := mustBuild(t, universeOf(world))
	full = mustParse(t, built.Full)
	delta, err := Format{}.Expand(nil, built.Packed, issuersOf(full))
	if err != nil || !slices.Equal(delta, built.Delta) {
		t.Fatalf("the packed delta does not expand to the delta: %v", err)
	}
	if wrong := wrongAnswers(full, mustParse(t, delta), world); wrong != 0 {
		t.Fatalf("%d wrong answers", wrong)
	}
	return full
}

// bound returns the bits that any encoding needs to tell the revoked from the good.
func bound(good, revoked int) float64 {
	logFactorial := func(n int) float64 { v, _ := math.Lgamma(float64(n + 1)); return v }
	return (logFactorial(good+revoked) - logFactorial(good) - logFactorial(revoked)) / math.Ln2
}
