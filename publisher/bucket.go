package publisher

import (
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// openBucket has the folder take what it lacks from the config's bucket, if there is
// one. That is also how a standby comes by the blobs of the publisher before it.
func (p *Publisher) openBucket() (storage.Store, error) {
	if p.config.Bucket.URL == "" {
		return nil, nil
	}
	bucket, err := storage.OpenBucket(p.config.Bucket.URL, p.config.Bucket.Region)
	if err != nil {
		return nil, err
	}
	p.source = p.source.Or(public.InStore(bucket).Keeping(p.dir.Public()))
	return bucket, nil
}

// useBucket makes the bucket, if there is one, follow the public folder.
func (p *Publisher) useBucket(ctx context.Context) error {
	if p.bucket == nil {
		return nil
	}
	p.log = uploadingLog{p.log, &mirror.Copy{From: p.source, To: p.bucket}, p.config.Shared()}

	// A bundle is read before the checkpoint that must contain it.
	theirs, err := bundleIn(ctx, p.bucket)
	if err != nil {
		return err
	}
	// An older backup may hold entries that it never signed, and now must not.
	read := p.checkpointFile
	if p.config.Shared() {
		read = p.checkpoint
	}
	c, err := read(ctx)
	if err != nil {
		return err
	}
	if err := p.uploadTo(ctx, c); err != nil {
		return err
	}
	return p.adoptBundle(ctx, p.source.Tree(ctx, c.Tree), theirs)
}

// upload brings the bucket up to the public folder.
func (p *Publisher) upload(ctx context.Context) error {
	if p.bucket == nil {
		return nil
	}
	checkpoint, err := p.checkpoint(ctx)
	if err != nil {
		return err
	}
	return p.uploadTo(ctx, checkpoint)
}

// uploadTo is upload for one who holds the folder's checkpoint.
func (p *Publisher) uploadTo(ctx context.Context, checkpoint *verify.Checkpoint) (err error) {
	if p.bucket == nil {
		return nil
	}
	if p.config.Shared() { // or the upload could strip the bucket's checkpoint of its witnesses
		theirs, err := p.checkpointIn(ctx, p.bucket)
		if err != nil {
			return err
		}
		if checkpoint, err = p.adoptCosignatures(checkpoint, theirs); err != nil {
			return err
		}
	}
	c := &mirror.Copy{From: p.source, To: p.bucket, Checkpoint: checkpoint}
	// One that is damaged is written again when the publisher finishes its release.
	c.Bundle, _ = p.source.Bundle(ctx, public.LatestBundlePath)
	if err = c.Run(ctx); errors.Is(err, mirror.ErrAhead) || errors.Is(err, public.ErrFork) {
		return fmt.Errorf("%w: another publisher is at work, or this data folder is from an older backup", err)
	}
	return err
}

// An uploadingLog logs no leaf before the bucket has its blob. Otherwise a log on
// another machine could outlive the only copy of what it names.
type uploadingLog struct {
	logwriter.Log
	copy   *mirror.Copy
	shared bool
}

func (l uploadingLog) Append(ctx context.Context, size int64, entries ...[]byte) error {
	refs := make([]formats.Ref, len(entries))
	for i, entry := range entries {
		leaf, err := formats.ParseLeaf(entry)
		if err != nil {
			return err
		}
		refs[i] = leaf.Ref
	}
	if err := l.copy.Blobs(ctx, refs); err != nil {
		return err
	}
	if err := l.Log.Append(ctx, size, entries...); err != nil || !l.shared {
		return err
	}
	// Another publisher may have pruned one meanwhile. If it does so from now on, it
	// will see the leaf and put the blob back: see retention.Job.Latest.
	return l.copy.Blobs(ctx, refs)
}
