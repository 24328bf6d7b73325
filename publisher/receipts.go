package publisher

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// A link joins a service's requests to its scheduler.
type link struct {
	wake    chan struct{}         // a release is due
	errands chan func(*Publisher) // for a scheduler that holds the folder, and waits for cosigners
	failing atomic.Bool           // the scheduler's last step failed
	news    atomic.Bool           // a new revocation has come since the last release was begun
}

// promise logs an input unless the docket has it, and only then signs for it. It stops
// waiting for the data folder when giveUp is closed.
func (s *Service) promise(ctx context.Context, giveUp <-chan struct{}, in *promise.Input) ([]byte, error) {
	// Without the key the folder is not taken, so a refused or repeated input holds up no release.
	reader := s.opts
	reader.Signer = nil
	p, err := Open(ctx, s.dir, reader)
	switch {
	case err != nil:
		return nil, err
	case s.opts.Signer == nil || p.config.Schedule.Duration == 0:
		return nil, &refusal{http.StatusNotImplemented, "this server cannot publish, so it gives no receipts: it must be started with a schedule in its config"}
	case s.link.failing.Load():
		return nil, &refusal{http.StatusServiceUnavailable, "this server cannot publish, so it gives no receipts: its last try failed, and its operator has the error"}
	}
	signers, err := p.logKeys(s.opts)
	if err != nil {
		return nil, err
	}
	if _, err := p.openBucket(); err != nil {
		return nil, err
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	kind, err := p.admit(ctx, h, in)
	if err != nil {
		return nil, err
	}
	if kind != "" {
		err := s.withLog(ctx, giveUp, func(writer *Publisher) (err error) {
			h, err = writer.logSubmitted(ctx, in, kind)
			if kind == kindUrgent { // whose leaf may be logged, even after an error
				s.link.announce()
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		s.opts.Logger.Info("logged a submitted input", "input", in.Ref.Digest, "new-revocation", kind == kindUrgent)
	}
	receipt := &promise.Receipt{Origin: p.config.Origin, Input: in}
	if receipt.Time, err = p.receiptTime(h); err != nil {
		return nil, err
	}
	return receipt.Sign(signers...)
}

func (l *link) announce() {
	l.news.Store(true)
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// withLog calls use with a publisher that holds the folder: its own, or the scheduler's.
func (s *Service) withLog(ctx context.Context, giveUp <-chan struct{}, use func(*Publisher) error) error {
	done := make(chan error, 1)
	for {
		p, err := Open(ctx, s.dir, s.opts)
		if err == nil {
			err = errors.Join(use(p), p.Close())
		}
		if errors.Is(err, durable.ErrLocked) {
			select {
			case s.link.errands <- func(p *Publisher) { done <- use(p) }:
				err = <-done
			case <-time.After(100 * time.Millisecond):
				continue
			case <-giveUp:
				return errBusy
			}
		}
		if errors.Is(err, ErrConflict) {
			return errBusy
		}
		return err
	}
}

// haste is the least time between a release and one that a submitted input starts, and
// the least that its cosigners get.
const haste = 5 * time.Second

// untilUrgent returns the time left until a submitted input calls for a release, or
// else left.
func (s *scheduler) untilUrgent(ctx context.Context, p *Publisher, h *history.Head, left time.Duration) time.Duration {
	docket, err := p.readDocket(ctx, h)
	if err != nil {
		p.opts.Logger.Warn("could not look for submitted inputs", "error", err)
	}
	if !docket.urgent || h.Last == nil {
		return left
	}
	now := p.opts.Now()
	if s.urged != h.Last.Ref() {
		s.urged, s.urgedAt = h.Last.Ref(), now
	}
	return min(left, later(s.urgedAt, h.Last.Time.Add(haste)).Add(s.opts.Standby).Sub(now))
}

// whileCollecting returns the work of a publisher that waits for cosigners. A CA may be
// refusing for lack of the very CRL that it submits, so the wait may end early. It never
// does twice running, or a stream of revocations could keep slow cosigners from any seal.
func (s *scheduler) whileCollecting(p *Publisher) func(time.Duration, bool) bool {
	mayHurry := !s.hurried
	s.hurried = false
	s.link.news.Store(false)
	return func(waited time.Duration, quorum bool) bool {
		select {
		case errand := <-s.link.errands:
			errand(p)
		default:
		}
		s.hurried = mayHurry && !quorum && waited > haste && s.link.news.Load()
		return s.hurried
	}
}

// pause waits until d has passed or a release is due, and reports whether to go on.
func (l *link) pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-l.wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// untilWoken returns a context that also ends when a release is due. The call for that
// release is left for pause to find.
func (l *link) untilWoken(ctx context.Context, d time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithTimeout(ctx, d)
	go func() {
		select {
		case <-ctx.Done():
		case <-l.wake:
			l.announce()
			cancel()
		}
	}()
	return ctx, cancel
}
