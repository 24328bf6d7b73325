package publisher

import (
	"context"
	"time"

	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// Publishers that share a log never talk to each other. Each reads from the log
// whether there is work, and a standby leaves that to the primary for a grace.
// Clocks decide only who tries: Log.Append decides who succeeds.

// A duty is what the head of the log asks of a publisher.
type duty int

const (
	rest    duty = iota
	finish       // seal or bundle the last release, if that needs no waiting
	rescue       // wait for the cosigners of an abandoned release, or else replace it
	release      // make the next one
)

// duty returns what is to be done, and how long until that may change.
func (s *scheduler) duty(ctx context.Context, p *Publisher, h *history.Head) (duty, time.Duration) {
	grace, now := s.opts.Standby, p.opts.Now()
	left := s.untilUrgent(ctx, p, h, p.untilDue(h)+grace)
	if h.Last == nil && grace > 0 {
		left = s.started.Add(grace).Sub(now)
	}
	switch {
	case left <= 0:
		return release, 0
	case grace == 0 && (h.Open() || !s.settled):
		return finish, left
	case grace == 0 || h.Last == nil || !h.Open() && p.hasBundle(ctx, h):
		return rest, left
	}
	if patience := h.Last.Time.Add(p.Window() + grace).Sub(now); patience > 0 {
		return rest, min(left, patience)
	}
	// A second unsealed release in a row means that the cosigners are away.
	if h.Open() && h.Last.Number == h.Last.BaseNumber+1 {
		return rescue, left
	}
	return finish, left
}

func (p *Publisher) hasBundle(ctx context.Context, h *history.Head) bool {
	b, err := p.source.Bundle(ctx, public.LatestBundlePath)
	return err == nil && b.Seal.Release == h.Seal.Release
}
