package clubcard

import (
	"context"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/lanes"
)

// batchSize keeps a batch of digests in the first-level cache.
const batchSize = 256

// A visitor takes the digests of one part, at most batchSize at a time, and then
// none, to mark the end.
type visitor func(digests []lanes.Digest) error

// scan makes one pass over the universe. It calls visit for each part, with the
// index of its block, and passes over the part if the visitor is nil. Visitors
// run concurrently.
func (b *builder) scan(ctx context.Context, visit func(block int) visitor) error {
	type task struct {
		block int
		part  filter.Part
	}
	var tasks []task
	for i := range b.universe.Blocks {
		for _, part := range b.universe.Blocks[i].Parts {
			tasks = append(tasks, task{i, part})
		}
	}
	return each(ctx, len(tasks), func(ctx context.Context, i int) error {
		v, issuer := visit(tasks[i].block), &b.universe.Blocks[tasks[i].block].Issuer
		if v == nil {
			return nil
		}
		digests, ok := b.buffers.Get().(*[batchSize]lanes.Digest)
		if !ok {
			digests = new([batchSize]lanes.Digest)
		}
		defer b.buffers.Put(digests)
		err := tasks[i].part(ctx, func(serials filter.Serials) error {
			for len(serials) > 0 {
				var n int
				n, serials = b.path.Sum(digests[:], issuer[:], serials)
				if err := v(digests[:n]); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		return v(nil)
	})
}

// each calls do for 0 to n-1, on every core, until one call fails.
func each(ctx context.Context, n int, do func(ctx context.Context, i int) error) error {
	if n == 1 && ctx.Err() == nil {
		return do(ctx, 0)
	}
	g, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range min(n, runtime.GOMAXPROCS(0)) {
		g.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := do(ctx, int(i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return g.Wait()
}
