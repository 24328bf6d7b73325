package tune

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

// A Search tells how the search for rates went.
type Search struct {
	// Scores has each pass's weighted change from the default rates, in percent.
	// The search picked the lowest, so it flatters: see Judgement.
	Scores []float64 `json:"scores"`
	Best   int       `json:"best_pass"` // from 1; zero if none beat the default rates
}

// The thesis's grid: from 0.2 to 0.7 in steps of 0.02, and then around the best
// so far in steps of 0.002 and 0.0002.
const (
	lowestRate, highestRate params.Rate = 200_000, 700_000
	coarseStep, fineStep    params.Rate = 20_000, 200
)

const (
	// A candidate gets about workPerCandidate keys' worth of trials, within these
	// limits. Small layers are noisy and cheap, and so get the most.
	minTrials, maxTrials = 4, 64
	workPerCandidate     = 2 << 20

	// fewKeys is the load below which a layer has the least size at any rate.
	fewKeys = 32

	maxPasses = 20
)

type searcher struct {
	bench
	load sizing.Load
	Options
}

// run makes passes over the layers until one is no better than the one before.
// With an error it returns the best rates so far.
func (report *Search) run(ctx context.Context, load sizing.Load, o Options) (best params.Rates, err error) {
	s := &searcher{load: load, Options: o}
	// Every pass is scored on the same trials, on which none chooses a rate.
	scoring, err := s.trials(ctx, forStopping, 0)
	if err != nil {
		return best, err
	}
	base, err := s.total(ctx, scoring, &best)
	var rates params.Rates
	for lowest := 0.0; err == nil && len(report.Scores) < maxPasses; {
		before := rates
		if err = s.pass(ctx, len(report.Scores)+1, &rates); rates == before {
			break
		}
		// A pass that was cut short may still be the best so far.
		got, _ := s.total(context.WithoutCancel(ctx), scoring, &rates)
		score := s.Weights.score(got, base)
		if report.Scores = append(report.Scores, score); score < lowest {
			best, lowest, report.Best = rates, score, len(report.Scores)
		} else if len(report.Scores) > 1 { // the first pass has only guessed at the layers below each
			break
		}
	}
	return best, err
}

func (s *searcher) trials(ctx context.Context, p purpose, pass int) (trials []trial, err error) {
	for i := 0; i < maxTrials && err == nil; i++ {
		luck := salted(filter.Issuer{byte(i)}, s.Seed, p, pass)
		trials, err = append(trials, s.start(s.load, binary.LittleEndian.Uint64(luck[:]))), ctx.Err()
	}
	return trials, err
}

// total returns the summed cost of completing the trials.
func (s *searcher) total(ctx context.Context, trials []trial, rates *params.Rates) (sum cost, err error) {
	for _, t := range trials {
		if err := ctx.Err(); err != nil {
			return cost{}, err
		}
		c := s.finish(t, rates)
		sum = cost{sum.bytes + c.bytes, sum.probes + c.probes, sum.hashed + c.hashed}
	}
	return sum, nil
}

// pass chooses the rate of each layer in turn, from the second down.
func (s *searcher) pass(ctx context.Context, number int, rates *params.Rates) error {
	trials, err := s.trials(ctx, forSearching, number)
	if err != nil {
		return err
	}
	task, layer, layers := fmt.Sprintf("searching, pass %d", number), params.FirstLayer, int64(1)
	for held := meanLoad(trials).Held; held >= fewKeys; held = held * 707 / 1000 {
		layers++ // a guess, for the bar
	}
	for ; layer <= params.LastLayer && meanLoad(trials).Held >= fewKeys; layer++ {
		s.Progress(task, int64(layer-1), max(layers, int64(layer)))
		load := meanLoad(trials)
		n := min(max(workPerCandidate/(load.Held+load.Others), minTrials), maxTrials)
		rate, err := s.choose(ctx, trials[:n], *rates, layer, number == 1)
		if err != nil {
			return err
		}
		rates[layer] = rate
		for i := range trials {
			s.step(&trials[i], rate)
		}
	}
	clear(rates[layer:])
	s.Progress(task, int64(layer-1), int64(layer-1))
	return nil
}

// choose returns the best rate for the layer at which the trials stand. In the
// first pass a candidate stands for all the layers below too. Later, those keep
// the rates of the pass before.
func (s *searcher) choose(ctx context.Context, trials []trial, rates params.Rates, layer int, firstPass bool) (best params.Rate, err error) {
	low, high := lowestRate, highestRate
	for step := coarseStep; step >= fineStep; step /= 10 {
		var costs []cost
		for rate := low; rate <= high; rate += step {
			for i := layer; i == layer || firstPass && i <= params.LastLayer; i++ {
				rates[i] = rate
			}
			c, err := s.total(ctx, trials, &rates)
			if err != nil {
				return 0, err
			}
			costs = append(costs, c)
		}
		best = low + step*params.Rate(s.Weights.pick(costs))
		low, high = max(best-step, lowestRate), min(best+step, highestRate)
	}
	return best, nil
}

func meanLoad(trials []trial) (l sizing.Load) {
	for _, t := range trials {
		l.Held, l.Others = l.Held+t.load.Held, l.Others+t.load.Others
	}
	return sizing.Load{Held: l.Held / uint64(len(trials)), Others: l.Others / uint64(len(trials))}
}

// score returns the weighted sum of the percentages by which c exceeds base.
func (w Weights) score(c, base cost) float64 {
	return 100 * (w.Size*(c.bytes/base.bytes-1) + w.Hashes*(c.probes/base.probes-1) + w.Time*(c.hashed/base.hashed-1))
}

// pick returns the place of the cost that scores lowest against the least of each
// kind: the thesis's equations 5.1 and 5.2.
func (w Weights) pick(costs []cost) int {
	least := costs[0]
	for _, c := range costs {
		least = cost{min(least.bytes, c.bytes), min(least.probes, c.probes), min(least.hashed, c.hashed)}
	}
	scores := make([]float64, len(costs))
	for i, c := range costs {
		scores[i] = w.score(c, least)
	}
	return slices.Index(scores, slices.Min(scores))
}
