package history

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// A Logged is a bundle whose release and seal are in a checkpoint with a
// policy's witness quorum. The seal's signature is for verify.Keys.Admit.
type Logged struct {
	*formats.Bundle
	In *verify.Checkpoint
}

// A RefusedError is about a bundle that was read, and that the policy does not accept.
type RefusedError struct {
	Where string
	Err   error
}

func (e *RefusedError) Error() string { return e.Where + ": " + e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

// Latest returns the source's newest bundle, if the policy accepts it.
func Latest(ctx context.Context, source *public.Source, p *formats.Policy) (*Logged, error) {
	b, err := source.Bundle(ctx, public.LatestBundlePath)
	if err != nil {
		return nil, public.ExplainNoBundle(err)
	}
	return accept(p, b, source.Where(public.LatestBundlePath))
}

// Of returns the source's bundle of r, if the policy accepts it.
func Of(ctx context.Context, source *public.Source, p *formats.Policy, r *formats.Release) (*Logged, error) {
	path := public.BundlePath(r.Number)
	b, err := Numbered(ctx, source, r.Number)
	if err != nil {
		return nil, err
	}
	if b.Release.Ref() != r.Ref() {
		return nil, fmt.Errorf("%s %w", source.Where(path), ErrMisplaced)
	}
	return accept(p, b, source.Where(path))
}

func accept(p *formats.Policy, b *formats.Bundle, where string) (*Logged, error) {
	c, err := verify.Logged(p, b)
	if err != nil {
		return nil, &RefusedError{where, err}
	}
	return &Logged{b, c}, nil
}

// ErrMisplaced is the error for a bundle that is not of the release wanted, or
// whose release the log does not have where its proofs say.
var ErrMisplaced = errors.New("is of another release")

// Numbered returns the source's bundle with a release of that number. It is not verified.
func Numbered(ctx context.Context, source *public.Source, number uint64) (*formats.Bundle, error) {
	path := public.BundlePath(number)
	b, err := source.Bundle(ctx, path)
	if err == nil && b.Release.Number != number {
		return nil, fmt.Errorf("%s %w", source.Where(path), ErrMisplaced)
	}
	return b, err
}

// Place checks that tree holds a bundle's release and its seal. It asks no
// policy: the keys that signed an older bundle may have been replaced since.
func Place(tree *public.Tree, b *formats.Bundle) error {
	misplaced := fmt.Errorf("the bundle numbered %d %w", b.Release.Number, ErrMisplaced)
	release, seal := b.ReleaseProof.N, b.SealProof.N
	if b.Seal.Release != b.Release.Ref() || min(release, seal) < 0 || max(release, seal) >= tree.N {
		return misplaced
	}
	hashes, err := tree.ReadHashes([]int64{tlog.StoredHashIndex(0, release), tlog.StoredHashIndex(0, seal)})
	if err != nil {
		return err
	}
	for i, leaf := range verify.Leaves(b) {
		if hashes[i] != tlog.RecordHash(leaf.Marshal()) {
			return misplaced
		}
	}
	return nil
}

// Within is Place for a bundle that will be served again. It also checks that the
// proofs lead to the bundle's checkpoint, which tree must extend, and returns that.
func Within(tree *public.Tree, b *formats.Bundle) (*verify.Checkpoint, error) {
	c, err := verify.ReadCheckpoint(b.Checkpoint)
	if err != nil {
		return nil, err
	}
	if c.N > tree.N {
		return nil, fmt.Errorf("the bundle of release %d is ahead of the log", b.Release.Number)
	}
	return c, errors.Join(c.Proves(b), tree.Extends(c.Tree))
}
