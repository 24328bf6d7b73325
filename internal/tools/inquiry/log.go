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

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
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

// A head is the latest bundle, whose release is in a witnessed checkpoint.
type head struct {
	*formats.Bundle
	checkpoint *verify.Checkpoint
}

func (l *Log) head(ctx context.Context) (*head, error) {
	b, err := l.Source.Bundle(ctx, public.LatestBundlePath)
	if err != nil {
		return nil, inconclusive(public.ExplainNoBundle(err))
	}
	c, err := verify.Logged(l.Policy, b)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", l.Source.Where(public.LatestBundlePath), err)
	}
	h := &head{b, c}
	if l.Seen == nil {
		return h, nil
	}
	if b.Release.Number < l.Seen.Number {
		return nil, inconclusive(fmt.Errorf("%s offers release %d, and the database has release %d", l.Source, b.Release.Number, l.Seen.Number))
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
func (l *Log) sealed(ctx context.Context, h *head, number uint64) (*formats.Bundle, error) {
	if latest := h.Release.Number; number == latest {
		return h.Bundle, nil
	} else if number > latest {
		return nil, fmt.Errorf("there is no sealed release %d: the latest is %d", number, latest)
	}
	path := public.BundlePath(number)
	b, err := l.Source.Bundle(ctx, path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: release %d was never sealed, or is pruned or withheld", err, number)
	}
	if err != nil {
		return nil, inconclusive(err)
	}
	damaged := inconclusive(fmt.Errorf("%s is %w: it is not release %d of the log", l.Source.Where(path), public.ErrDamaged, number))
	indexes := [2]int64{b.ReleaseProof.N, b.SealProof.N}
	if b.Release.Number != number || b.Seal.Release != b.Release.Ref() || min(indexes[0], indexes[1]) < 0 || max(indexes[0], indexes[1]) >= h.checkpoint.N {
		return nil, damaged
	}
	hashes, err := l.Source.Tree(ctx, h.checkpoint.Tree).ReadHashes([]int64{tlog.StoredHashIndex(0, indexes[0]), tlog.StoredHashIndex(0, indexes[1])})
	if err != nil {
		return nil, inconclusive(err)
	}
	release := formats.Leaf{Kind: formats.KindRelease, Ref: b.Release.Ref()}
	seal := formats.Leaf{Kind: formats.KindSeal, Ref: formats.RefOf(b.Seal.Marshal())}
	if hashes[0] != tlog.RecordHash(release.Marshal()) || hashes[1] != tlog.RecordHash(seal.Marshal()) {
		return nil, damaged
	}
	return b, nil
}

func (l *Log) stale(r *formats.Release) bool { return l.Now.Sub(r.Time) > l.Policy.MaxAge }
