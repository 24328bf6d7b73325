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
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/storage"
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

// A Job prunes one copy of a log. Nobody else may write to that copy meanwhile.
type Job struct {
	Store  storage.Store
	Source *public.Source // reads the same log, from the store or nearer by
	Tree   tlog.Tree      // the log's present state
	Age    time.Duration
	Now    time.Time
	DryRun bool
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

	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(8)
	for digest, f := range held {
		if needed[digest] || !logged[digest] && now.Sub(f.Modified) < unloggedGrace {
			continue
		}
		if result = (Result{result.Blobs + 1, result.Bytes + f.Size, first}); !j.DryRun {
			deletes.Go(func() error { return j.Store.Delete(ctx, f.Path) })
		}
	}
	return result, deletes.Wait()
}
