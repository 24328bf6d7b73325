// Package tune compares the hashes of a cascade and searches for the
// false-positive rates of its layers, after chapters 4 and 5 of Engljähringer's
// thesis. It is the work behind "limelite filter tune", and docs/reference/filters.md is the
// manual.
//
// Floating point helps to choose the parameters here. It has no part in what a
// build makes of them.
package tune

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// Options configure a run.
type Options struct {
	Compare []params.Hash // each is set against SHA-256
	Hash    params.Hash   // of the parameters to search for
	Given   *params.File  // if set, these are judged and nothing is searched for

	Weights Weights
	Runs    int           // builds of each thing compared
	Sample  uint64        // about how many good keys to keep; zero for all
	Seed    uint64        // of the sample, the salts and the trials
	Budget  time.Duration // for all that follows the reading; zero for no limit

	Progress func(task string, done, total int64) // may be nil
}

// Weights say how much a change of one percent in each cost counts.
type Weights struct {
	Size   float64 `json:"size"`
	Hashes float64 `json:"hashes"`
	Time   float64 `json:"time"`
}

const maxRuns = 10_000

// Check returns an error if no run can follow o.
func (o Options) Check() error {
	w := []float64{o.Weights.Size, o.Weights.Hashes, o.Weights.Time}
	switch {
	case slices.ContainsFunc(w, func(w float64) bool { return math.IsNaN(w) || w < 0 || w > 1e6 }) || slices.Max(w) == 0:
		return errors.New("each weight must be from 0 to a million, and one of them above 0")
	case o.Runs < 2 || o.Runs > maxRuns:
		return fmt.Errorf("--runs must be from 2 to %d", maxRuns)
	case o.Budget < 0:
		return errors.New("--budget is negative")
	}
	return nil
}

// A Result is what a run found.
type Result struct {
	Revoked uint64  `json:"revoked"`
	Good    uint64  `json:"good"`    // that the builds had
	Sampled bool    `json:"sampled"` // the input has more
	Seed    uint64  `json:"seed"`
	Weights Weights `json:"weights"`

	Hashes     *Comparison `json:"hashes,omitempty"` // nil if none was asked for, or the budget gave under two runs
	Search     *Search     `json:"search,omitempty"`
	Parameters params.File `json:"parameters"`
	Judgement  *Judgement  `json:"judgement,omitempty"` // nil for the default parameters, or as for Hashes

	OutOfTime bool `json:"out_of_time"` // the budget cut some step short
}

// Run compares the hashes on u, searches for rates, and judges them against the
// default. Each step may use an equal share of the budget that is left, and when
// that is spent gives what it has.
func Run(ctx context.Context, u *filter.Universe, o Options) (*Result, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	if o.Progress == nil {
		o.Progress = func(string, int64, int64) {}
	}
	keys, err := readKeys(ctx, u, o)
	if err != nil {
		return nil, err
	}
	if keys.revoked == 0 || keys.good == 0 {
		return nil, fmt.Errorf("there is nothing to tune with %d revoked and %d good certificates", keys.revoked, keys.good)
	}
	r := &Result{Revoked: keys.revoked, Good: keys.good, Sampled: keys.sampled, Seed: o.Seed, Weights: o.Weights, Parameters: params.File{Hash: o.Hash}}

	var steps []func(context.Context) error
	if len(o.Compare) > 0 {
		steps = append(steps, func(ctx context.Context) (err error) {
			r.Hashes, err = compareHashes(ctx, keys, o)
			return err
		})
	}
	if o.Given != nil {
		r.Parameters = *o.Given
	} else {
		steps = append(steps, func(ctx context.Context) (err error) {
			r.Search = new(Search)
			r.Parameters.Rates, err = r.Search.run(ctx, keys.load(), o)
			return err
		})
	}
	if o.Given == nil || *o.Given != params.Default() {
		steps = append(steps, func(ctx context.Context) (err error) {
			if r.Parameters != params.Default() {
				r.Judgement, err = judge(ctx, keys, r.Parameters, o)
			}
			return err
		})
	}

	end := time.Now().Add(o.Budget)
	for i, step := range steps {
		share, cancel := ctx, func() {}
		if o.Budget > 0 {
			share, cancel = context.WithTimeout(ctx, time.Until(end)/time.Duration(len(steps)-i))
		}
		err := step(share)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
			r.OutOfTime = true
		} else if err != nil {
			return nil, err
		}
	}
	return r, nil
}

// A purpose sets the random numbers of each step apart from those of the others.
type purpose uint8

const (
	forSampling purpose = iota
	forComparing
	forSearching
	forStopping
	forJudging
)
