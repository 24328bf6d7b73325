package filterfile

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func inspect(t *testing.T, path string, in Input) Inspection {
	t.Helper()
	r, err := open(t, path).Inspect(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func near(got, want, tolerance float64) bool { return math.Abs(got-want) <= tolerance*want }

func TestExactBound(t *testing.T) {
	in := Input{Known: folder(t, 1, "01\n02\n03\n04\n05\n05\n01\n"), Revoked: folder(t, 1, "0101\n0102\n0109\n")}
	for _, format := range []string{"clubcard", "cascade", "vacuum"} {
		r := inspect(t, build(t, in, Output{Format: format}).Full.Path, in)
		c := r.Issuers[0]
		if r.Estimated || *c.Certificates != 5 || *c.Revoked != 2 || !near(*c.Bound, math.Log2(10)/8, 1e-9) {
			t.Errorf("%s: %d of %d revoked, bound %v; want 2 of 5, in 10 ways", format, *c.Revoked, *c.Certificates, *c.Bound)
		}
		if c.Bytes <= 0 || c.Bytes > r.Total.Bytes || r.Apportioned != (format != "clubcard") {
			t.Errorf("%s: got %+v", format, r)
		}
	}
}

func TestEstimates(t *testing.T) {
	in := vectorInput(t)
	for _, path := range []string{vector(t, "clubcard-v4.filter"), build(t, in, Output{Format: "clubcard"}).Full.Path} {
		estimate, exact := inspect(t, path, Input{}), inspect(t, path, in)
		if got, want := *estimate.Total.Bound, *exact.Total.Bound; !estimate.Estimated || !near(got, want, 0.25) {
			t.Errorf("%s: estimated a bound of %.0f for %.0f", path, got, want)
		}
	}
	for _, path := range []string{vector(t, "cascade-v2-murmur3.filter"), build(t, in, Output{Format: "cascade"}).Full.Path, build(t, in, Output{Format: "vacuum"}).Full.Path} {
		got := inspect(t, path, Input{}).Total
		if !near(float64(*got.Revoked), 1662, 0.05) || !near(float64(*got.Certificates), 20000, 0.15) {
			t.Errorf("%s: estimated %d of %d revoked", path, *got.Revoked, *got.Certificates)
		}
	}
}

func TestCountDistinctInPasses(t *testing.T) {
	u, err := vectorInput(t).Universe(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var total uint64
	for _, b := range u.Blocks {
		b.Parts = slices.Concat(b.Parts, b.Parts)
		n, err := countDistinct(t.Context(), b, 1000)
		if err != nil {
			t.Fatal(err)
		}
		total += n
	}
	if total != 20000 {
		t.Errorf("counted %d", total)
	}
}

// JSON has no infinity, so this also holds the estimates of any file finite.
func TestInspectDamagedFiles(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, name := range []string{"clubcard-v3.filter", "clubcard-v4.filter", "cascade-v2-sha256ctr.filter", "filter.stash"} {
		data := shareddata.Read(t, "mozilla", "vectors", name)
		for range 1000 {
			damaged := slices.Clone(data)
			damaged[rng.IntN(1+rng.IntN(len(data)))] = byte(rng.Uint32())
			parsed, err := registry.Sniff(damaged)
			if err != nil {
				continue
			}
			r, err := (&File{name, len(damaged), parsed}).Inspect(t.Context(), Input{})
			if err == nil {
				_, err = json.Marshal(r)
			}
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
		}
	}
}

// Whatever is stated from the file alone must be near the truth.
func TestEstimatesOfEachShape(t *testing.T) {
	pace.Long(t)
	const issuers = 4
	for _, n := range []int{30, 400, 3000, 40_000} {
		for _, revoked := range []int{0, 1, 3, 20, 100, 150, 300, n / 10, n / 4, n * 2 / 5, n / 2, n * 3 / 5, n - 300, n - 20, n - 1, n} {
			if revoked < 0 || revoked > n {
				continue
			}
			u := new(filter.Universe)
			for i := range issuers {
				var all filter.Serials
				b := filter.Block{Issuer: filter.Issuer{byte(i)}, Count: uint64(n)}
				for j := range n {
					if all = all.Append(binary.BigEndian.AppendUint32(nil, uint32(j))); j < revoked {
						b.Revoked = slices.Clip(all)
					}
				}
				b.Parts = []filter.Part{filter.PartOf(all)}
				u.Blocks = append(u.Blocks, b)
			}
			built, err := clubcard.Format{}.Build(t.Context(), u, nil)
			if err != nil {
				t.Fatal(err)
			}
			card, err := registry.Sniff(built.Full)
			if err != nil {
				t.Fatal(err)
			}
			r := card.Describe()
			check := func(c loose.Cost, times float64) {
				want := loose.CostOf(uint64(n), uint64(revoked))
				if c.Bound != nil && !near(*c.Bound, times**want.Bound, 0.3) ||
					c.Certificates != nil && !near(float64(*c.Certificates), times*float64(n), 0.4) ||
					c.Revoked != nil && !near(float64(*c.Revoked), times*float64(revoked), 0.4) ||
					c.Bound == nil && min(revoked, n-revoked) >= 300 {
					got, _ := json.Marshal(c)
					t.Errorf("%v times %d of %d, with a bound of %.0f: %s", times, revoked, n, *want.Bound, got)
				}
			}
			check(r.Total, issuers)
			for _, c := range r.Issuers {
				check(c.Cost, 1)
			}
		}
	}
}
