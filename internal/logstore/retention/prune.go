package retention

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"time"

	"golang.org/x/mod/sumdb/tlog"
	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/rules"
)

// Check returns an error unless the policy allows blobs to go at that age.
func Check(age time.Duration, policy *formats.Policy) error {
	switch {
	case policy.MinRetention == 0:
		return errors.New("the policy has no min-retention line, so its verifiers expect every blob for ever")
	case age < policy.MinRetention:
		return fmt.Errorf("a retention of %s is less than the policy's min-retention of %s", age, policy.MinRetention)
	}
	return nil
}

// A Job prunes one copy of a log.
type Job struct {
	Store  storage.Store
	Source *public.Source // reads the same log, from the store or nearer by
	Tree   tlog.Tree      // the log's present state
	Age    time.Duration
	Now    time.Time
	DryRun bool

	// Latest must be set if others add to the log and the store meanwhile. One of them
	// may name an old blob again, and no store can refuse a delete for that reason.
	// So the job reads each blob through Source, which must keep it, before it deletes
	// it. It then calls Latest, and puts back what the new leaves name. What a job that
	// was killed could not put back, the next one does.
	Latest func() (tlog.Tree, error)
}

// A Result is what was deleted, or with DryRun what would be.
type Result struct {
	Blobs int
	Bytes int64
	First uint64 // the first sealed release that can still be audited, if any blob went
}

// unloggedGrace is how long a blob may wait for its leaf. After that it is what a
// crash left behind.
const unloggedGrace = 7 * 24 * time.Hour

// Prune deletes the blobs that no kept release needs. It is safe to interrupt.
func (j Job) Prune(ctx context.Context) (result Result, err error) {
	held := map[formats.Digest]storage.File{}
	for f, err := range j.Store.List(ctx, "blobs") {
		if err != nil {
			return result, err
		}
		var digest formats.Digest
		if digest.UnmarshalText([]byte(path.Base(f.Path))) == nil && f.Path == public.BlobPath(digest) {
			held[digest] = f
		}
	}
	logged := map[formats.Digest]bool{}
	h, err := ReadHistory(ctx, j.Source, j.Source.Tree(ctx, j.Tree), func(leaf formats.Leaf) {
		if _, ok := held[leaf.Ref.Digest]; ok {
			logged[leaf.Ref.Digest] = true
		}
	})
	if err != nil || h.latest() == nil {
		return result, err
	}
	// A clock that has leapt ahead must not cost the history.
	now := h.latest().Time
	if j.Now.Before(now) {
		now = j.Now
	}
	needed, first, err := h.Needed(ctx, now.Add(-j.Age-rules.ClockSkew))
	if errors.Is(err, fs.ErrNotExist) { // it was pruned further before
		return result, nil
	} else if err != nil {
		return result, err
	}

	var deletes errgroup.Group
	deletes.SetLimit(8)
	for digest, f := range held {
		if _, ok := needed[digest]; ok || !logged[digest] && now.Sub(f.Modified) < unloggedGrace {
			continue
		}
		delete(held, digest)
		if result = (Result{result.Blobs + 1, result.Bytes + f.Size, first}); !j.DryRun {
			deletes.Go(func() error { return j.delete(ctx, formats.Ref{Digest: digest, Size: f.Size}) })
		}
	}
	if err = deletes.Wait(); j.Latest != nil && !j.DryRun {
		err = errors.Join(err, j.putBack(ctx, needed, held))
	}
	return result, err
}

func (j Job) delete(ctx context.Context, ref formats.Ref) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if j.Latest != nil {
		if _, err := j.Source.Blob(ctx, ref, nil); err != nil && !isLost(err) {
			return err
		}
	}
	return durable.Step(ctx, "prune", func() error { return j.Store.Delete(ctx, public.BlobPath(ref.Digest)) })
}

func isLost(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, public.ErrDamaged)
}

// putBack gives the store each blob that is needed, or that the log has named since
// j.Tree, and that is not among those left there.
func (j Job) putBack(ctx context.Context, needed map[formats.Digest]formats.Ref, left map[formats.Digest]storage.File) error {
	latest, err := j.Latest()
	if err != nil {
		return err
	}
	for leaf, err := range j.Source.Tree(ctx, latest).Leaves(j.Tree.N) {
		if err != nil {
			return err
		}
		needed[leaf.Ref.Digest] = leaf.Ref
	}
	for digest, ref := range needed {
		if _, ok := left[digest]; ok {
			continue
		}
		path := public.BlobPath(digest)
		has, err := j.Store.Has(ctx, path, ref.Size)
		if err == nil && !has {
			var data []byte
			if data, err = j.Source.Blob(ctx, ref, nil); err == nil {
				err = j.Store.Put(ctx, path, data)
			}
		}
		if err != nil && !isLost(err) {
			return err
		}
	}
	return nil
}
