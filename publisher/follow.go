package publisher

import (
	"cmp"
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// follow brings the folder of p, which has no key, up to what other publishers have
// logged. It writes nothing to the bucket, where it would get in their way.
func (s *scheduler) follow(ctx context.Context, p *Publisher, bucket storage.Store) (err error) {
	signers, err := p.logKeys(s.opts)
	if err != nil {
		return err
	}
	// What the bucket shows is read before the log that must contain it.
	var bundle *formats.Bundle
	var shown *verify.Checkpoint
	if bucket != nil {
		if bundle, err = bundleIn(ctx, bucket); err != nil {
			return err
		}
		if shown, err = p.checkpointIn(ctx, bucket); err != nil {
			return err
		}
	}
	log, err := ownlog.Open(ctx, p.dir, p.config, signers...)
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
			return fmt.Errorf("the bucket has %d entries, and Trillian %d: Trillian's database is from an older backup", shown.N, tree.N)
		}
		if err := tree.Extends(shown.Tree); err != nil {
			return fmt.Errorf("comparing Trillian with the bucket: %w", err)
		}
		// Without a note, a first takeover would need more witnesses than a release does.
		if err := p.folder().Introduce(h.Checkpoint); err != nil {
			p.opts.Logger.Warn("could not note the checkpoint outside the data folder", "error", err)
		}
	}
	if _, err := p.adoptCosignatures(h.Checkpoint, shown); err != nil {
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

// warm fetches the blobs that the next release will read, and drops from the folder
// and the cache what it will not.
func (p *Publisher) warm(ctx context.Context, h *history.Head) error {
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
	p.pruneSpool(readings)
	if p.retains() {
		job := p.pruneJob(folder, h.Checkpoint.Tree)
		if _, err := job.Prune(ctx); err != nil {
			p.opts.Logger.Warn("could not prune", "error", err)
		}
	}
	return nil
}
