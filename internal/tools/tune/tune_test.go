package tune

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// universe has one issuer, whose one part gives every serial twice.
func universe(revoked, good int) *filter.Universe {
	var all filter.Serials
	for i := range revoked + good {
		all = all.Append(binary.BigEndian.AppendUint32(nil, uint32(i)))
	}
	return &filter.Universe{Blocks: []filter.Block{{Revoked: all[:5*revoked], Parts: []filter.Part{filter.PartOf(all, all)}}}}
}

func options() Options {
	return Options{Hash: params.SHA256, Weights: Weights{Size: 1, Hashes: 1}, Runs: 20, Seed: 1}
}

func run(t *testing.T, u *filter.Universe, o Options) *Result {
	t.Helper()
	r, err := Run(t.Context(), u, o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func flat(rate params.Rate) *params.File {
	p := params.Default()
	for layer := params.FirstLayer; layer <= params.LastLayer; layer++ {
		p.Rates[layer] = rate
	}
	return &p
}

func TestStudentT(t *testing.T) {
	for _, tt := range []struct {
		df         int
		mass, want float64
	}{{1, 0.95, 12.706}, {2, 0.95, 4.303}, {5, 0.99, 4.032}, {10, 0.95, 2.228}, {19, 0.999, 3.883}, {9999, 0.95, 1.960}} {
		if got := studentT(tt.df, tt.mass); math.Abs(got-tt.want) > 0.001 {
			t.Errorf("%+v: got %.4f", tt, got)
		}
	}
}

func TestNoiseIsCalledNoise(t *testing.T) {
	const families, family = 1000, 4
	rng, fooled := rand.New(rand.NewPCG(1, 0)), 0
	draw := func(shift float64) Verdict {
		return change([]float64{shift + rng.NormFloat64(), shift + rng.NormFloat64(), shift + rng.NormFloat64(), shift + rng.NormFloat64()}, family).Verdict
	}
	for range families {
		for range family {
			if draw(0) != Noise {
				fooled++
				break
			}
		}
	}
	if fooled < 30 || fooled > 70 || draw(-20) != Better || draw(20) != Worse {
		t.Errorf("fooled by %d of %d families, want about 5%%; or missed a real change", fooled, families)
	}
}

func TestBinomial(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, p := range []float64{0, 0.001, 0.5, 0.99, 1} {
		for _, n := range []uint64{0, 3, 1000} {
			draws := make([]float64, 2000)
			for i := range draws {
				draws[i] = float64(binomial(rng, n, p))
			}
			if want := float64(n) * p; math.Abs(mean(draws)-want) > 4*math.Sqrt(want*(1-p)/2000) {
				t.Errorf("%d keys at %v: mean %v", n, p, mean(draws))
			}
		}
	}
}

// The real builder is the plain twin of the trials.
func TestTrialsCostWhatRealBuildsDo(t *testing.T) {
	pace.Long(t)
	o := options()
	k, err := readKeys(t.Context(), universe(4000, 20000), Options{Progress: func(string, int64, int64) {}})
	if err != nil || k.revoked != 4000 || k.good != 20000 {
		t.Fatalf("read %d revoked and %d good: %v", k.revoked, k.good, err)
	}
	o.Progress = func(string, int64, int64) {}
	files := []params.File{params.Default(), *flat(250_000), *flat(600_000)}
	built, err := measure(t.Context(), k, files, forJudging, o)
	if err != nil {
		t.Fatal(err)
	}
	for i, p := range files {
		var b bench
		var tried costs
		for luck := range uint64(o.Runs) {
			c := b.finish(b.start(k.load(), luck), &p.Rates)
			tried.bytes, tried.probes = append(tried.bytes, c.bytes), append(tried.probes, c.probes)
		}
		for _, c := range []Change{change(percents(tried.bytes, built[i].bytes), 6), change(percents(tried.probes, built[i].probes), 6)} {
			if c.Verdict != Noise || c.Margin > 8 {
				t.Errorf("rate %s: trials differ from builds by %+v", p.Rates[2], c)
			}
		}
	}
}

func TestSearch(t *testing.T) {
	pace.Long(t)
	u, o := universe(2000, 8000), options()
	o.Weights = Weights{Size: 1}
	small, again := run(t, u, o), run(t, u, o)
	if small.Parameters != again.Parameters || small.Judgement.Score != again.Judgement.Score || !slices.Equal(small.Search.Scores, again.Search.Scores) {
		t.Errorf("one seed gave %+v and %+v", small, again)
	}
	if s := small.Search; small.OutOfTime || s.Best == 0 || s.Scores[s.Best-1] != slices.Min(s.Scores) || small.Judgement.Size.Verdict != Better {
		t.Errorf("the search gave %+v, judged %+v", s, small.Judgement)
	}
	o.Weights = Weights{Time: 1}
	if quick := run(t, u, o); quick.Parameters.Rates[2] >= small.Parameters.Rates[2] || quick.Judgement.Size.Mean <= small.Judgement.Size.Mean {
		t.Errorf("for time the search gave\n%s%+v\nand for size\n%s", quick.Parameters.Marshal(), quick.Judgement, small.Parameters.Marshal())
	}
}

func TestCompareAndJudge(t *testing.T) {
	pace.Long(t)
	o := options()
	o.Compare, o.Given, o.Sample = params.Hashes(), flat(750_000), 2000
	r := run(t, universe(200, 8000), o)
	if !r.Sampled || r.Good < 800 || r.Good > 2200 || r.Revoked != 200 || r.Search != nil || len(r.Hashes.Rows) != 9 || r.Hashes.Runs != o.Runs {
		t.Fatalf("got %+v", r)
	}
	for _, row := range r.Hashes.Rows[1:] {
		if row.Size.Verdict != Noise || row.Bytes.Margin == 0 {
			t.Errorf("%s: %+v bytes, %+v", row.Hash, row.Bytes, row.Size)
		}
	}
	if j := r.Judgement; j.Hashes.Verdict != Worse || j.Score.Verdict != Worse || math.Abs(j.Score.Mean-j.Size.Mean-j.Hashes.Mean) > 1e-9 {
		t.Errorf("a poor rate is judged %+v", j)
	}
}

func TestEachStepHasItsOwnSalts(t *testing.T) {
	seen := map[filter.Issuer]bool{}
	for i := range 5 * 3 * 3 {
		seen[salted(filter.Issuer{}, uint64(i%3), purpose(i/9), i/3%3)] = true
	}
	if len(seen) != 5*3*3 {
		t.Errorf("%d salts", len(seen))
	}
}

func TestBudget(t *testing.T) {
	u, o := universe(300, 3000), options()
	o.Compare, o.Hash, o.Budget = params.Hashes(), params.BLAKE2b, time.Nanosecond
	if r := run(t, u, o); !r.OutOfTime || r.Hashes != nil || r.Judgement != nil || r.Parameters != (params.File{Hash: params.BLAKE2b}) {
		t.Errorf("with no time: %+v", r)
	}

	// A step that is stopped keeps its whole runs, or its best rates.
	stopAt := func(task string, at int64) context.Context {
		ctx, cancel := context.WithCancel(t.Context())
		t.Cleanup(cancel)
		o.Progress = func(name string, done, _ int64) {
			if name == task && done == at {
				cancel()
			}
		}
		return ctx
	}
	ctx := stopAt("comparing hashes", 3*9+4)
	k, err := readKeys(ctx, u, o)
	if err != nil {
		t.Fatal(err)
	}
	if c, err := compareHashes(ctx, k, o); !errors.Is(err, context.Canceled) || c.Runs != 3 {
		t.Errorf("stopped in the fourth run: %+v, %v", c, err)
	}
	ctx, o.Weights = stopAt("searching, pass 1", 2), Weights{Time: 1}
	if rates, err := new(Search).run(ctx, k.load(), o); !errors.Is(err, context.Canceled) || rates[2] == 0 || rates[3] != 0 {
		t.Errorf("stopped at the third layer: %v, %v", rates, err)
	}
	ctx, o.Budget = stopAt("comparing hashes", 1), time.Hour
	if _, err := Run(ctx, u, o); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: %v", err)
	}
}

func TestRefusals(t *testing.T) {
	for want, change := range map[string]func(*Options){
		"one of them":     func(o *Options) { o.Weights = Weights{} },
		"each weight":     func(o *Options) { o.Weights.Time = math.NaN() },
		"--runs":          func(o *Options) { o.Runs = 1 },
		"--budget":        func(o *Options) { o.Budget = -1 },
		"nothing to tune": func(*Options) {},
	} {
		o := options()
		change(&o)
		if _, err := Run(t.Context(), universe(0, 10), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
