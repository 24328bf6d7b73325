package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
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
	for r, err := range history.Bases(ctx, c.From, c.Bundle.Release, after) {
		if err != nil {
			return nil, err
		}
		b, path := c.Bundle, public.BundlePath(r.Number)
		if r != b.Release {
			if b, err = c.From.Bundle(ctx, path); errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		if b.Release.Ref() != r.Ref() {
			return nil, fmt.Errorf("%s is not the bundle of the log's release %d", c.From.Where(path), r.Number)
		}
		in, err := history.Within(tree, b)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.From.Where(path), err)
		}
		found = append(found, bundle{b, in.N})
	}
	return found, nil
}
