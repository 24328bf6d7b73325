package publisher

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/limelite-pki/limelite/internal/durable"
)

// Run publishes from the config's sources on its schedule until ctx ends, and
// reads the CT logs in between. The schedule counts from the log's last release,
// so a restart neither skips one nor adds one.
//
// Run reads the config and the policy afresh for each step, and holds the data
// folder only while it publishes. It logs each failure and tries again. It calls
// published for each release, with a nil seal if the quorum was not met.
func Run(ctx context.Context, dir string, opts Options, published func(*Report, *Sealed)) {
	logger := cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	pause := time.Duration(0)
	for durable.Sleep(ctx, pause) == nil {
		wait, err := runOnce(ctx, dir, opts, published)
		if err != nil && ctx.Err() == nil {
			logger.Error("could not publish", "error", err)
			wait = min(max(2*pause, time.Second), 5*time.Minute)
		}
		pause = wait
	}
}

// runOnce publishes if a release is due, and else reads ahead. It returns how
// long to wait before the next call.
func runOnce(ctx context.Context, dir string, opts Options, published func(*Report, *Sealed)) (_ time.Duration, err error) {
	const poll = time.Minute
	reader := opts
	reader.Signer = nil
	p, err := Open(ctx, dir, reader)
	if err != nil {
		return 0, err
	}
	if p.Schedule() == 0 {
		return poll, nil
	}
	due, err := p.due(ctx)
	if err != nil {
		return 0, err
	}
	if left := due.Sub(p.opts.Now()); left > 0 {
		// In rounds, so that one long backlog does not keep the other logs waiting.
		start := time.Now()
		round, cancel := context.WithTimeout(ctx, min(left, 10*poll))
		defer cancel()
		err := p.readAhead(round)
		if err != nil && round.Err() == nil {
			p.opts.Logger.Warn("could not read the CT logs ahead", "error", err)
		}
		return min(left, poll) - time.Since(start), nil
	}

	if p, err = Open(ctx, dir, opts); err != nil {
		return 0, err
	}
	defer func() { err = cmp.Or(err, p.Close()) }()
	report, err := p.Propose(ctx, Request{})
	if err != nil {
		return 0, err
	}
	sealed, err := p.Seal(ctx, p.Window())
	if published(report, sealed); errors.Is(err, ErrQuorum) {
		p.opts.Logger.Error("could not seal", "error", err)
		return 0, nil
	}
	return 0, err
}

// Schedule returns the config's time between releases, or zero if it has none.
func (p *Publisher) Schedule() time.Duration { return p.config.Schedule.Duration }

// due returns the time of the next release. An unsealed one from a clock that
// ran ahead does not put it off.
func (p *Publisher) due(ctx context.Context) (time.Time, error) {
	h, err := p.readHead(ctx)
	if err != nil {
		return time.Time{}, err
	}
	last := h.Last
	if last != nil && last.Time.After(p.opts.Now()) {
		last = h.Sealed
	}
	if last == nil {
		return time.Time{}, nil
	}
	return last.Time.Add(p.Schedule()), nil
}

// readAhead reads the CT logs into the spool, so that the next release has
// little left to read.
func (p *Publisher) readAhead(ctx context.Context) error {
	if p.config.CT.LogList == "" {
		return nil
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return err
	}
	d, err := p.newDraft(ctx, h, Request{Force: true})
	if err != nil {
		return err
	}
	defer d.client.Close()
	if d.remote.readings, err = d.previousInputs.LoadReadings(ctx, d.Blobs); err != nil {
		return err
	}
	// The list is fetched once for each release.
	if list, err := d.lastGood(ctx, p.config.CT.LogList); err != nil || list == nil {
		return err
	} else if _, err := d.useLogList(list); err != nil {
		return err
	}
	d.followLogs(ctx, d.Release.Time)
	return nil
}
