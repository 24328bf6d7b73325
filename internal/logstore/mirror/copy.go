// Package mirror keeps a copy of a public folder up to date. It checks each file
// against the log before it writes it, and writes what a file names before that
// file. So a reader of the copy, and a run that follows a crash, find it whole.
package mirror

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// A Copy brings a store up to one state of a log, which the caller has verified.
type Copy struct {
	From       *public.Source
	To         storage.Store
	Checkpoint *verify.Checkpoint
	Bundle     *formats.Bundle // the latest, within Checkpoint; nil if there is none

	// Repair reads every file of the copy, and replaces those that are wrong.
	Repair bool

	// Excuse is told which blobs the source lacks, before readers are shown their
	// leaves. If it is nil or returns nil, the copy goes without them.
	Excuse func(missing []formats.Digest) error

	Progress func(done, total int64) // in entries; may be nil

	files, bytes atomic.Int64
}

// parallel is how many files are on their way at once.
const parallel = 8

// Written returns how much Run has written.
func (c *Copy) Written() (files, bytes int64) { return c.files.Load(), c.bytes.Load() }

// ErrAhead is the error of Run for a copy that has more of the log than its source.
var ErrAhead = errors.New("is ahead")

// Run makes the copy. It never takes the store back, or over to a fork.
func (c *Copy) Run(ctx context.Context) error {
	held, err := readHeld(ctx, c.To)
	if err != nil {
		return err
	}
	tree := c.From.Tree(ctx, c.Checkpoint.Tree)
	if err := c.follows(ctx, held, tree); err != nil {
		return err
	}
	start, after := held.checkpoint.N, held.release
	if c.Repair {
		start, after = 0, 0
	}
	bundles, err := c.bundles(ctx, tree, after)
	if err != nil {
		return err
	}
	if err := c.copyBlobs(ctx, tree, start); err != nil {
		return err
	}
	if err := c.copyTiles(ctx, tree, start, bundles); err != nil {
		return err
	}
	if err := c.swap(ctx, public.CheckpointPath, held.checkpoint.Data, c.Checkpoint.Data); err != nil {
		return err
	}
	for _, b := range bundles {
		if err := c.put(ctx, public.BundlePath(b.Release.Number), b.Marshal()); err != nil {
			return err
		}
	}
	if c.Bundle == nil || c.Bundle.Release.Number <= held.release {
		return nil
	}
	return c.swap(ctx, public.LatestBundlePath, held.bundle, c.Bundle.Marshal())
}

// follows checks that the source's log extends the copy's.
func (c *Copy) follows(ctx context.Context, held *held, tree *public.Tree) (err error) {
	switch old := held.checkpoint; {
	case old.Data == nil:
		return nil
	case old.Origin != c.Checkpoint.Origin:
		return fmt.Errorf("%s holds another log, %.80q", c.To, old.Origin)
	case old.N <= tree.N:
		err = tree.Extends(old.Tree)
	default:
		if err = public.InStore(c.To).Tree(ctx, old.Tree).Extends(tree.Tree); err == nil {
			return fmt.Errorf("%s %w, with %d entries against the %d of %s", c.To, ErrAhead, old.N, tree.N, c.From)
		}
	}
	if err != nil {
		return fmt.Errorf("comparing %s with %s: %w", c.From, c.To, err)
	}
	return nil
}

func (c *Copy) copyBlobs(ctx context.Context, tree *public.Tree, start int64) error {
	var mu sync.Mutex
	var missing []formats.Digest
	copies, ctx := errgroup.WithContext(ctx)
	copies.SetLimit(parallel)
	for leaf, err := range tree.Leaves(start) {
		if err != nil || ctx.Err() != nil {
			return cmp.Or(copies.Wait(), err, ctx.Err())
		}
		copies.Go(func() error {
			err := c.copyBlob(ctx, leaf.Ref)
			if !errors.Is(err, fs.ErrNotExist) || leaf.Kind == formats.KindRelease || leaf.Kind == formats.KindSeal {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			missing = append(missing, leaf.Ref.Digest)
			return nil
		})
		if c.Progress != nil {
			c.Progress(leaf.Index+1-start, tree.N-start)
		}
	}
	if err := copies.Wait(); err != nil || len(missing) == 0 || c.Excuse == nil {
		return err
	}
	return c.Excuse(missing)
}

// Blobs copies blobs ahead of their leaves.
func (c *Copy) Blobs(ctx context.Context, refs []formats.Ref) error {
	copies, ctx := errgroup.WithContext(ctx)
	copies.SetLimit(parallel)
	for _, ref := range refs {
		copies.Go(func() error { return c.copyBlob(ctx, ref) })
	}
	return copies.Wait()
}

func (c *Copy) copyBlob(ctx context.Context, ref formats.Ref) error {
	path := public.BlobPath(ref.Digest)
	if c.Repair {
		if _, err := public.InStore(c.To).Blob(ctx, ref, nil); err == nil {
			return nil
		}
	} else if has, err := c.To.Has(ctx, path, ref.Size); has || err != nil {
		return err
	}
	data, err := c.From.Blob(ctx, ref, nil)
	if err != nil {
		return err
	}
	return c.count(data, c.To.Put(ctx, path, data))
}

// copyTiles writes the tiles of the new state, and those of each bundle's: a
// reader asks for the partial tiles of the very size that it holds.
func (c *Copy) copyTiles(ctx context.Context, tree *public.Tree, start int64, bundles []bundle) error {
	sizes := []int64{tree.N}
	for _, b := range bundles {
		if b.size > start {
			sizes = append(sizes, b.size)
		}
	}
	slices.Sort(sizes)
	copies, ctx := errgroup.WithContext(ctx)
	copies.SetLimit(parallel)
	for _, size := range sizes {
		for _, tile := range public.NewTiles(start, size) {
			data, err := tree.Tile(tile)
			if err != nil || ctx.Err() != nil {
				return cmp.Or(copies.Wait(), err, ctx.Err())
			}
			copies.Go(func() error { return c.put(ctx, public.TilePath(tile), data) })
		}
		start = size
	}
	return copies.Wait()
}

// put writes a file that never changes.
func (c *Copy) put(ctx context.Context, path string, data []byte) error {
	if c.Repair {
		if held, _ := public.InStore(c.To).File(ctx, path, int64(len(data))); bytes.Equal(held, data) {
			return nil
		}
	}
	return c.count(data, c.To.Put(ctx, path, data))
}

func (c *Copy) swap(ctx context.Context, path string, old, data []byte) error {
	if bytes.Equal(old, data) {
		return nil
	}
	return c.count(data, c.To.Swap(ctx, path, old, data))
}

func (c *Copy) count(data []byte, err error) error {
	if err == nil {
		c.files.Add(1)
		c.bytes.Add(int64(len(data)))
	}
	return err
}
