package publisher

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/assemble"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/retention"
	"github.com/limelite-pki/limelite/internal/storage"
	"github.com/limelite-pki/limelite/internal/verify"
)

// follow brings the folder of p, which has no key, up to what other publishers have
// logged. It writes nothing to the bucket, where it would get in their way.
func (s *scheduler) follow(ctx context.Context, p *Publisher, bucket storage.Store) (err error) {
	signers := []note.Signer{s.opts.Signer}
	if s.opts.Signer == nil {
		return errReadOnly
	} else if s.opts.NextSigner != nil {
		signers = append(signers, s.opts.NextSigner)
	}
	if err := p.checkSigners(signers); err != nil {
		return err
	}
	// What the bucket shows is read before the log that must contain it.
	var bundle *formats.Bundle
	var shown *verify.Checkpoint
	if bucket != nil {
		remote := public.InStore(bucket)
		if bundle, err = remote.Bundle(ctx, public.LatestBundlePath); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, public.ErrDamaged) {
			return err
		}
		if shown, err = p.shownCheckpoint(ctx, remote); err != nil {
			return err
		}
	}
	log, err := p.dir.OpenLog(ctx, p.config, signers...)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, log.Close()) }()
	if _, err := log.Checkpoint(ctx); err != nil {
		return err
	}
	h, err := p.readHead(ctx)
	if err != nil {
		return err
	}
	tree := p.source.Tree(ctx, h.Checkpoint.Tree)
	if shown != nil {
		if shown.N > tree.N {
			return fmt.Errorf("the bucket has %d entries, and Trillian %d: its database is from an older backup", shown.N, tree.N)
		}
		if err := tree.Extends(shown.Tree); err != nil {
			return fmt.Errorf("comparing Trillian with the bucket: %w", err)
		}
		// Without a note, a first takeover would need more witnesses than a release does.
		if err := p.folder().Introduce(h.Checkpoint); err != nil {
			p.opts.Logger.Warn("could not note the checkpoint outside the data folder", "error", err)
		}
	}
	if err := p.adoptCheckpoint(h.Checkpoint, shown); err != nil {
		return err
	}
	if h.Last != nil && h.Last.Ref() != s.warmed {
		if err := p.warm(ctx, h); err != nil {
			return err
		}
		s.warmed = h.Last.Ref()
	}
	return p.adoptBundle(ctx, tree, bundle)
}

// shownCheckpoint returns the bucket's checkpoint, or nil if it has none that the policy accepts.
func (p *Publisher) shownCheckpoint(ctx context.Context, bucket *public.Source) (*verify.Checkpoint, error) {
	data, err := bucket.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	c, _ := verify.OpenCheckpoint(p.policy, data)
	return c, nil
}

// adoptCheckpoint keeps the cosignatures that another publisher has collected.
func (p *Publisher) adoptCheckpoint(ours, theirs *verify.Checkpoint) error {
	if theirs == nil || theirs.Tree != ours.Tree || len(theirs.Witnesses) < len(ours.Witnesses) {
		return nil
	}
	return p.store.PutCheckpoint(theirs.Data)
}

// guardShared is guard for any log. One that others add to is caught up first, so
// that it is Trillian whose age is in question, and not the folder.
func (p *Publisher) guardShared(ctx context.Context) error {
	if !p.config.Shared() {
		return p.guard(ctx)
	}
	before, err := p.log.Checkpoint(ctx)
	if err != nil {
		return err
	}
	if err = p.guard(ctx); err == nil {
		return nil
	}
	if now, _ := p.log.Checkpoint(ctx); now != nil && !bytes.Equal(now, before) {
		return ErrConflict
	}
	return fmt.Errorf("checking the log that Trillian holds: %w", err)
}

// keepCosignatures keeps an upload from stripping the bucket's checkpoint of its witnesses.
func (p *Publisher) keepCosignatures(ctx context.Context) error {
	if !p.config.Shared() {
		return nil
	}
	ours, err := p.checkpoint(ctx)
	if err != nil {
		return err
	}
	theirs, err := p.shownCheckpoint(ctx, public.InStore(p.bucket))
	if err != nil {
		return err
	}
	return p.adoptCheckpoint(ours, theirs)
}

// adoptBundle takes another publisher's bundle, with the partial tiles of its checkpoint.
func (p *Publisher) adoptBundle(ctx context.Context, tree *public.Tree, b *formats.Bundle) error {
	if ours, err := p.source.Bundle(ctx, public.LatestBundlePath); b == nil || err == nil && ours.Release.Number >= b.Release.Number {
		return nil
	}
	c, err := verify.ReadCheckpoint(b.Checkpoint)
	if err == nil && c.N > tree.N {
		err = errors.New("it is ahead of the log")
	} else if err == nil {
		err = errors.Join(c.Proves(b), tree.Extends(c.Tree))
	}
	if err != nil {
		return fmt.Errorf("the bundle in the bucket: %w", err)
	}
	for _, tile := range public.NewTiles(0, c.N) {
		if tile.W == 1<<tile.H {
			continue
		}
		data, err := tree.Tile(tile)
		if err != nil {
			return err
		}
		if err := durable.Write(p.source.Where(public.TilePath(tile)), data, 0o644); err != nil {
			return err
		}
	}
	return p.store.PutBundle(b)
}

// warm fetches the blobs that the next release will read, and drops from the folder
// and the cache what it will not.
func (p *Publisher) warm(ctx context.Context, h *assemble.Head) error {
	needed := map[formats.Ref]bool{}
	var last *derive.Inputs
	for _, r := range []*formats.Release{h.Sealed, h.Last} {
		if r == nil {
			continue
		}
		in, err := derive.Load(ctx, p.source, r)
		if err != nil {
			return err
		}
		for _, leaf := range in.Leaves(r) {
			needed[leaf.Ref] = true
		}
		last = in
	}
	folder := storage.Folder(p.dir.Public())
	var fetches errgroup.Group
	fetches.SetLimit(8)
	for ref := range needed {
		fetches.Go(func() error {
			has, err := folder.Has(ctx, public.BlobPath(ref.Digest), ref.Size)
			if err == nil && !has {
				_, err = p.source.Blob(ctx, ref, nil)
			}
			return err
		})
	}
	if err := fetches.Wait(); err != nil {
		return err
	}
	readings, err := last.LoadReadings(ctx, p.source)
	if err != nil {
		return err
	}
	(&draft{p: p, readings: readings}).pruneSpool()
	if p.Retains() {
		job := retention.Job{Source: p.source, Store: folder, Tree: h.Checkpoint.Tree, Age: p.config.Retention.Duration, Now: p.opts.Now()}
		if _, err := job.Prune(ctx); err != nil {
			p.opts.Logger.Warn("could not prune", "error", err)
		}
	}
	return nil
}
