package tune

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/internal/base/cputime"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// A Comparison sets hashes against SHA-256, with the default rates.
type Comparison struct {
	Runs int       `json:"runs"`
	Rows []HashRow `json:"rows"` // SHA-256 first, with no changes
}

// A HashRow is the mean costs of one hash.
type HashRow struct {
	Hash    params.Hash `json:"hash"`
	Bytes   Interval    `json:"bytes"`
	Seconds Interval    `json:"seconds"` // of CPU time, for a build with its check
	Size    *Change     `json:"size_change,omitempty"`
	Time    *Change     `json:"time_change,omitempty"`
}

// A Judgement sets parameters against the default, on salts that had no part in
// choosing them.
type Judgement struct {
	Runs   int    `json:"runs"`
	Size   Change `json:"size"`
	Hashes Change `json:"hashes"` // the probes that it takes to look up every key
	Time   Change `json:"time"`
	Score  Change `json:"score"` // the weighted sum of the three
}

// costs holds one number a run.
type costs struct{ bytes, probes, seconds []float64 }

func compareHashes(ctx context.Context, k *keys, o Options) (*Comparison, error) {
	files := []params.File{params.Default()}
	for _, h := range params.Hashes()[1:] {
		if slices.Contains(o.Compare, h) {
			files = append(files, params.File{Hash: h})
		}
	}
	all, err := measure(ctx, k, files, forComparing, o)
	c := &Comparison{Runs: len(all[0].bytes)}
	if c.Runs < 2 {
		return nil, err
	}
	for i, got := range all {
		row := HashRow{Hash: files[i].Hash, Bytes: estimate(got.bytes, 1), Seconds: estimate(got.seconds, 1)}
		if family := 2 * (len(all) - 1); i > 0 {
			row.Size, row.Time = new(change(percents(got.bytes, all[0].bytes), family)), new(change(percents(got.seconds, all[0].seconds), family))
		}
		c.Rows = append(c.Rows, row)
	}
	return c, err
}

func judge(ctx context.Context, k *keys, p params.File, o Options) (*Judgement, error) {
	all, err := measure(ctx, k, []params.File{params.Default(), p}, forJudging, o)
	base, got := all[0], all[1]
	if len(base.bytes) < 2 {
		return nil, err
	}
	size, hashes, seconds := percents(got.bytes, base.bytes), percents(got.probes, base.probes), percents(got.seconds, base.seconds)
	score := make([]float64, len(size))
	for i := range score {
		score[i] = o.Weights.Size*size[i] + o.Weights.Hashes*hashes[i] + o.Weights.Time*seconds[i]
	}
	const family = 4
	return &Judgement{len(score), change(size, family), change(hashes, family), change(seconds, family), change(score, family)}, err
}

// measure builds a real cascade by each file in each run. The builds of a run
// have one salt and follow each other, so that they can be paired, and they take
// turns to go first. With an error it returns the runs that were whole.
func measure(ctx context.Context, k *keys, files []params.File, p purpose, o Options) ([]costs, error) {
	task := map[purpose]string{forComparing: "comparing hashes", forJudging: "judging"}[p]
	all := make([]costs, len(files))
	for run := range o.Runs {
		groups, next := k.salted(o.Seed, p, run), slices.Clone(all)
		for turn := range files {
			i := (run + turn) % len(files)
			if err := next[i].build(ctx, groups, files[i], p == forJudging); err != nil {
				return all, fmt.Errorf("building with %s: %w", files[i].Hash, err)
			}
			o.Progress(task, int64(run*len(files)+turn+1), int64(o.Runs*len(files)))
		}
		all = next
	}
	return all, nil
}

// build adds the costs of one cascade, made as for a release with no base.
func (c *costs) build(ctx context.Context, groups []group, p params.File, countProbes bool) error {
	format, err := cascade.Format{}.WithParameters(p.Marshal())
	if err != nil {
		return err
	}
	u := universeOf(groups)
	runtime.GC() // so that no build pays for the one before
	start := cputime.Used()
	built, err := format.Build(ctx, u, nil)
	if err != nil {
		return err
	}
	c.seconds, c.bytes = append(c.seconds, (cputime.Used()-start).Seconds()), append(c.bytes, float64(len(built.Full)))
	if !countProbes {
		return nil
	}
	parsed, err := cascade.Parse(built.Full)
	if err != nil {
		return err
	}
	var probes uint64
	for _, g := range groups {
		for _, serials := range []filter.Serials{g.revoked, g.good} {
			for serial := range serials.All() {
				probes += uint64(parsed.Probes(g.issuer, serial))
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	c.probes = append(c.probes, float64(probes))
	return nil
}
