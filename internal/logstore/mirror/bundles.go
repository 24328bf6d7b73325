package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// held is the two files of a copy that change. Either may be absent.
type held struct {
	checkpoint verify.Checkpoint
	bundle     []byte
	release    uint64 // of bundle; zero if that is damaged, so that it is replaced
}

func readHeld(ctx context.Context, store storage.Store) (*held, error) {
	h, source := new(held), public.InStore(store)
	data, err := source.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err == nil {
		c, err := verify.ReadCheckpoint(data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w (removing it starts the copy afresh)", source.Where(public.CheckpointPath), err)
		}
		h.checkpoint = *c
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if h.bundle, err = source.File(ctx, public.LatestBundlePath, public.MaxStatement); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if b, err := formats.ParseBundle(h.bundle); err == nil {
		h.release = b.Release.Number
	} else if errors.Is(err, formats.ErrVersion) {
		return nil, fmt.Errorf("%s: %w", source.Where(public.LatestBundlePath), err)
	}
	return h, nil
}

// A bundle is one that is known to be in the log, with the size of its checkpoint.
type bundle struct {
	*formats.Bundle
	size int64
}

// bundles returns those of the sealed releases above the given number. A release
// whose seal was never witnessed has none.
//
// An old bundle is checked against the tree, and not against the policy: its
// log key and its witnesses may have been replaced since.
func (c *Copy) bundles(ctx context.Context, tree *public.Tree, after uint64) (found []bundle, err error) {
	if c.Bundle == nil {
		return nil, nil
	}
	for r := c.Bundle.Release; r.Number > after; {
		path, b := public.BundlePath(r.Number), bundle{Bundle: c.Bundle}
		if r != c.Bundle.Release {
			b.Bundle, err = c.From.Bundle(ctx, path)
		}
		if err == nil {
			if b.size, err = within(tree, r, b.Bundle); err != nil {
				return nil, fmt.Errorf("%s: %w", c.From.Where(path), err)
			}
			found = append(found, b)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if r.BaseNumber <= after {
			break
		}
		if r, err = blob.Parse(ctx, c.From, r.Base, formats.ParseRelease); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// within checks that b is a bundle of r in an earlier state of tree, and returns that size.
func within(tree *public.Tree, r *formats.Release, b *formats.Bundle) (int64, error) {
	c, err := verify.ReadCheckpoint(b.Checkpoint)
	switch {
	case err != nil:
		return 0, err
	case b.Release.Ref() != r.Ref() || c.N > tree.N:
		return 0, fmt.Errorf("it is not the bundle of the log's release %d", r.Number)
	}
	return c.N, errors.Join(c.Proves(b), tree.Extends(c.Tree))
}
