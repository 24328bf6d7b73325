// Package compare builds every filter format from one universe, and measures each.
package compare

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/cputime"
	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

// A Result is the figures of some formats for one universe.
type Result struct {
	Certificates uint64  `json:"certificates"`
	Revoked      uint64  `json:"revoked"`
	Sampled      bool    `json:"sampled"` // the certificates of a large issuer were counted from a sample
	Bound        float64 `json:"bound_bytes"`
	Rows         []Row   `json:"formats"`
}

// A Row is the figures of one format. Those that would mean nothing are nil.
type Row struct {
	Format  string   `json:"format"`
	Bytes   int      `json:"bytes"`
	Bits    *float64 `json:"bits_per_revocation"`
	OfBound *float64 `json:"ratio_to_bound"`
	Delta   *int     `json:"delta_bytes"` // what a client downloads

	BuildSeconds float64 `json:"build_cpu_seconds"` // with reading the input, and the check
	LookupNanos  float64 `json:"lookup_nanoseconds"`
}

// A Job is one comparison.
type Job struct {
	Formats  []filter.Format
	Now      *filter.Universe // with Before, its Fresh keys are set
	Before   *filter.Universe // what a delta starts from, or nil
	Runs     int              // builds of each format, of which the fastest counts
	Progress func(task string, done, total int64)
}

// tallyLimit is the most certificates of one issuer that are counted exactly.
const tallyLimit = 16 << 20

// Run measures the formats. They take turns, so that a busy spell hits all alike.
func (j Job) Run(ctx context.Context) (*Result, error) {
	var tally filterfile.Tally
	for _, b := range j.Now.Blocks {
		if err := tally.Add(ctx, b, tallyLimit); err != nil {
			return nil, err
		}
	}
	if tally.Certificates == 0 {
		return nil, errors.New("there is no certificate to build a filter of")
	}
	keys, err := SampleKeys(ctx, j.Now, tally.Certificates)
	if err != nil {
		return nil, err
	}
	r := &Result{tally.Certificates, tally.Revoked, tally.Sampled, tally.Bound, make([]Row, len(j.Formats))}
	for i, f := range j.Formats {
		r.Rows[i] = Row{Format: f.Name(), BuildSeconds: math.Inf(1), LookupNanos: math.Inf(1)}
	}
	for step := range j.Runs * len(j.Formats) {
		i := step % len(j.Formats)
		err := j.measure(ctx, j.Formats[i], keys, &r.Rows[i])
		if err == nil && step == i && j.Before != nil {
			r.Rows[i].Delta, err = j.delta(ctx, j.Formats[i])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", j.Formats[i].Name(), err)
		}
		j.Progress("builds", int64(step+1), int64(j.Runs*len(j.Formats)))
	}
	for i := range r.Rows {
		row := &r.Rows[i]
		if r.Revoked > 0 {
			row.Bits = new(8 * float64(row.Bytes) / float64(r.Revoked))
		}
		if r.Bound > 0 {
			row.OfBound = new(float64(row.Bytes) / r.Bound)
		}
	}
	return r, nil
}

func (j Job) measure(ctx context.Context, format filter.Format, keys Keys, row *Row) error {
	runtime.GC() // so that no build pays for the one before
	start := cputime.Used()
	built, err := format.Build(ctx, j.Now, nil)
	if err != nil {
		return err
	}
	row.Bytes, row.BuildSeconds = len(built.Full), min(row.BuildSeconds, (cputime.Used()-start).Seconds())
	f, err := format.Open(built.Full)
	if err != nil {
		return err
	}
	// By the clock, since the collector may still be at work on other cores.
	for range 5 {
		start := time.Now()
		keys.Ask(f)
		row.LookupNanos = min(row.LookupNanos, float64(time.Since(start))/float64(len(keys)))
	}
	return nil
}

func (j Job) delta(ctx context.Context, format filter.Format) (*int, error) {
	base, err := format.Build(ctx, j.Before, nil)
	if err != nil {
		return nil, err
	}
	built, err := format.Build(ctx, j.Now, base.Full)
	if built.Packed != nil {
		return new(len(built.Packed)), err
	}
	return new(len(built.Delta)), err
}
