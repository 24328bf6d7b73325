// Package inquiry asks a log about one thing, without auditing it: whether it
// holds a file, what a release's inputs are, and what an issuer has revoked.
// It believes nothing that does not verify against a policy.
//
// docs/reference/commands.md is the manual.
package inquiry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// ErrInconclusive is wrapped by the error for data that is unreachable, missing,
// damaged or out of date. Anyone on the way can cause that, so it proves nothing.
var ErrInconclusive = errors.New("inconclusive")

func inconclusive(err error) error {
	if err == nil || errors.Is(err, ErrInconclusive) || errors.Is(err, context.Canceled) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrInconclusive, err)
}

// readers is how many requests are in flight at once.
const readers = 8

// A Log is a source, and the policy that it is read under.
type Log struct {
	Policy *formats.Policy
	Source *public.Source
	Now    time.Time
	Seen   *formats.Release // that the source must have; may be nil

	Progress func(name string, done, total int64) // may be nil
}

func (l *Log) progress(name string, done, total int64) {
	if l.Progress != nil {
		l.Progress(name, done, total)
	}
}

// blobs reads from the source, and says what a missing blob may mean.
type blobs struct{ *public.Source }

func (b blobs) Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error) {
	data, err := b.Source.Blob(ctx, ref, buf)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: the publisher has pruned it or withholds it, so try a later release or a mirror", err)
	}
	return data, inconclusive(err)
}

// head returns the latest bundle.
func (l *Log) head(ctx context.Context) (*history.Logged, error) {
	h, err := history.Latest(ctx, l.Source, l.Policy)
	if _, refused := errors.AsType[*history.RefusedError](err); refused {
		return nil, err
	} else if err != nil {
		return nil, inconclusive(err)
	}
	if l.Seen == nil {
		return h, nil
	}
	if h.Release.Number < l.Seen.Number {
		return nil, inconclusive(fmt.Errorf("%s offers release %d, and the database has release %d", l.Source, h.Release.Number, l.Seen.Number))
	}
	seen, err := l.sealed(ctx, h, l.Seen.Number)
	if err != nil {
		return nil, err
	}
	if seen.Release.Ref() != l.Seen.Ref() {
		return nil, fmt.Errorf("refusing %s: %w: its release %d is not the database's", l.Source, public.ErrFork, l.Seen.Number)
	}
	return h, nil
}

// sealed returns a bundle whose release and seal are in h's checkpoint. Its own
// checkpoint is not checked, since the keys that signed that may have left the policy.
func (l *Log) sealed(ctx context.Context, h *history.Logged, number uint64) (*formats.Bundle, error) {
	if latest := h.Release.Number; number == latest {
		return h.Bundle, nil
	} else if number > latest {
		return nil, fmt.Errorf("there is no sealed release %d: the latest is %d", number, latest)
	}
	b, err := history.Numbered(ctx, l.Source, number)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: release %d was never sealed, or is pruned or withheld", err, number)
	} else if err == nil {
		err = history.Place(l.Source.Tree(ctx, h.In.Tree), b)
	}
	if errors.Is(err, history.ErrMisplaced) {
		err = fmt.Errorf("%s is %w: it is not release %d of the log", l.Source.Where(public.BundlePath(number)), public.ErrDamaged, number)
	}
	return b, inconclusive(err)
}

func (l *Log) stale(r *formats.Release) bool { return l.Now.Sub(r.Time) > l.Policy.MaxAge }
