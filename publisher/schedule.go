package publisher

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/history"
)

// Run publishes from the config's sources on its schedule until ctx ends, and
// reads the CT logs in between. The schedule counts from the log's last release,
// so a restart neither skips one nor adds one.
//
// Run reads the config and the policy afresh for each step, and holds the data
// folder only while it publishes or seals. It logs each failure and tries again.
// It calls published, unless that is nil, for each release that it makes. The seal
// is nil if the release is still open, and Run then seals it as soon as it can.
//
// Where the log is in Trillian, Run also keeps the folder up with the releases of
// other publishers. See Options.Standby.
func Run(ctx context.Context, dir string, opts Options, published func(*Report, *Sealed)) {
	NewService(dir, opts).Run(ctx, published)
}

func (s *scheduler) run(ctx context.Context) {
	opts := s.opts
	var pause, backoff time.Duration
	for s.link.pause(ctx, pause) {
		var err error
		switch pause, err = s.step(ctx); {
		case err == nil || ctx.Err() != nil:
			backoff = 0
			s.link.failing.Store(false)
		case errors.Is(err, durable.ErrLocked): // by a publisher beside this one
			pause = time.Second
		case errors.Is(err, ErrConflict):
			opts.Logger.Info("giving way", "why", err)
			pause, s.settled = time.Second+rand.N(time.Second), false
		default:
			opts.Logger.Error("could not publish", "error", err)
			s.link.failing.Store(true)
			backoff = min(max(2*backoff, time.Second), 5*time.Minute)
			pause, s.settled = backoff, false
		}
	}
}

// poll is the longest pause between two looks at the config and the logs.
const poll = time.Minute

type scheduler struct {
	dir       string
	opts      Options
	published func(*Report, *Sealed)

	// settled is false at the start and after a failure, when the last seal may
	// lack its bundle.
	settled bool

	started time.Time
	warmed  formats.Ref // the last release whose blobs follow has fetched

	link    *link
	urged   formats.Ref // the last release that a new revocation was seen after
	urgedAt time.Time
	hurried bool // the last wait for cosigners was cut short
}

// step publishes if a release is due, and else finishes the last one and reads
// ahead. It returns how long to wait before the next call.
func (s *scheduler) step(ctx context.Context) (time.Duration, error) {
	start, reader := time.Now(), s.opts
	reader.Signer = nil
	p, err := Open(ctx, s.dir, reader)
	if err != nil || p.config.Schedule.Duration == 0 {
		return poll, err
	}
	bucket, err := p.openBucket()
	if err == nil && s.opts.Standby > 0 {
		err = p.config.CheckStandby()
	}
	if err == nil && p.config.Shared() {
		err = s.follow(ctx, p, bucket)
	}
	if err != nil {
		return 0, err
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return 0, err
	}
	duty, left := s.duty(ctx, p, h)
	if duty != rest {
		if err := s.write(ctx); err != nil || duty != finish {
			return 0, err
		}
	}
	// In rounds, so that a log which was caught up, or failed, is soon read again.
	round, cancel := s.link.untilWoken(ctx, min(left, 10*poll)-time.Since(start))
	defer cancel()
	if err := p.readAhead(round); err != nil && round.Err() == nil {
		p.opts.Logger.Warn("could not read the CT logs ahead", "error", err)
	}
	return min(left, poll) - time.Since(start), nil
}

// write takes the folder, and only then decides whether a release is due, since
// another publisher may just have made one.
func (s *scheduler) write(ctx context.Context) (err error) {
	p, err := Open(ctx, s.dir, s.opts)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, p.Close()) }()
	h, err := p.readHead(ctx)
	if err != nil {
		return err
	}
	duty, _ := s.duty(ctx, p, h)
	if s.settled = true; s.opts.Standby > 0 && duty >= rescue {
		p.opts.Logger.Warn("taking over from the primary")
	}
	switch duty {
	case rest:
		return nil
	case finish:
		_, err := p.finishEarlier(ctx, h, h.Open() && !h.Last.Time.After(p.opts.Now()))
		return err
	case rescue:
		if sealed, err := p.Seal(ctx, p.Window()); err == nil {
			p.opts.Logger.Info("sealed the release that was left open", "release", sealed.Release)
			return nil
		} else if !errors.Is(err, ErrQuorum) {
			return err
		}
		// Its cosignatures may have gone down with the primary, unless that is back.
		if h, err = p.readHead(ctx); err != nil {
			return err
		} else if duty, _ = s.duty(ctx, p, h); duty < rescue {
			return nil
		}
	case release:
	}
	report, err := p.Propose(ctx, Request{})
	if err != nil {
		return err
	}
	s.link.failing.Store(false)
	p.meanwhile = s.whileCollecting(p)
	sealed, err := p.Seal(ctx, p.Window())
	if s.published != nil {
		s.published(report, sealed)
	}
	if errors.Is(err, ErrQuorum) {
		p.opts.Logger.Error("could not seal", "error", err)
		return nil
	} else if err != nil {
		return err
	}
	if pruned, err := p.Prune(ctx); err != nil {
		p.opts.Logger.Warn("could not prune", "error", err)
	} else if pruned.Blobs > 0 {
		p.opts.Logger.Info("pruned", "blobs", pruned.Blobs, "bytes", pruned.Bytes, "first_kept", pruned.First)
	}
	return nil
}

// untilDue returns the time left until the next release. An unsealed one from a
// clock that ran ahead does not put it off.
func (p *Publisher) untilDue(h *history.Head) time.Duration {
	now, last := p.opts.Now(), h.Last
	if last != nil && last.Time.After(now) {
		last = h.Sealed
	}
	if last == nil {
		return 0
	}
	return last.Time.Add(p.config.Schedule.Duration).Sub(now)
}
