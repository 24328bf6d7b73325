package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
)

// The errors of an update whose source contradicts what the database has seen.
// A rollback may be only a stale cache. A fork is the publisher's doing.
var (
	ErrRollback = errors.New("rollback")
	ErrFork     = public.ErrFork
)

// maxWalk bounds how many releases an update reads to get back to its own.
// Beyond that it relies on the log's consistency, and on the witnesses.
const maxWalk = 256

// walk returns the sealed releases after the one held, up to the latest. It
// returns none if there are none or too many, or no release is held.
func (u *updater) walk(ctx context.Context) (steps []*formats.Release, err error) {
	if u.held == nil {
		return nil, nil
	}
	held, r := u.held.bundle.Release, u.latest.Release
	switch {
	case r.Origin != held.Origin:
		return nil, fmt.Errorf("the database follows the log %s: use another database for %s", held.Origin, r.Origin)
	case r.Number < held.Number:
		return nil, fmt.Errorf("refusing a %w: %s offers release %d, and the database has release %d", ErrRollback, u.from, r.Number, held.Number)
	case r.Time.Before(held.Time):
		return nil, fmt.Errorf("refusing a %w: release %d of %s is dated before release %d", ErrRollback, r.Number, u.from, held.Number)
	}
	reached := r.Ref()
	for step, err := range history.Bases(ctx, u.from, r, held.Number) {
		if err != nil {
			return nil, fmt.Errorf("%s: %w", u.from, err)
		}
		steps, reached = append(steps, step), step.Base
		if len(steps) == maxWalk && step.BaseNumber > held.Number {
			return nil, nil
		}
	}
	if reached != held.Ref() {
		return nil, fmt.Errorf("refusing %s: %w: its releases do not include the database's release %d", u.from, ErrFork, held.Number)
	}
	slices.Reverse(steps)
	return steps, nil
}

// checkRules refuses a release whose rules are lower than those before it. Only one
// that is not on the newest rules can be, so only then is its base fetched.
func (u *updater) checkRules(ctx context.Context) error {
	r := u.latest.Release
	releases := u.steps
	if u.held != nil {
		releases = slices.Concat([]*formats.Release{u.held.bundle.Release}, releases)
	}
	if len(u.steps) == 0 {
		if !r.Base.IsZero() && r.Rules < rules.Newest().Version && (u.held == nil || u.held.bundle.Release.Number < r.Number) {
			base, err := blob.Parse(ctx, u.from, r.Base, formats.ParseRelease)
			if err != nil {
				return fmt.Errorf("the base of release %d: %w", r.Number, err)
			}
			releases = append(releases, base)
		}
		releases = append(releases, r)
	}
	for i := 1; i < len(releases); i++ {
		if err := history.CheckRules(releases[i-1], releases[i]); err != nil {
			return fmt.Errorf("refusing a %w from %s: %w", ErrRollback, u.from, err)
		}
	}
	return nil
}

// extends checks that the log in next extends the log in old.
func (u *updater) extends(ctx context.Context, old *verify.Checkpoint, next *history.Logged) error {
	c := next.In
	if c.N < old.N {
		return fmt.Errorf("refusing a %w: the log of %s has shrunk from %d entries to %d", ErrRollback, u.from, old.N, c.N)
	}
	if p := next.Consistency; p.N == old.N && tlog.CheckTree(p.Hashes, c.N, c.Hash, old.N, old.Hash) == nil {
		return nil
	}
	if err := u.from.Tree(ctx, c.Tree).Extends(old.Tree); err != nil {
		return fmt.Errorf("refusing %s: %w", u.from, err)
	}
	return nil
}
