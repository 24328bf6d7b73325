// Package scan makes the builders' passes over a universe, on every core.
package scan

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// CheckOrder refuses blocks that are not in order of issuer. Two of one issuer
// could make a key both revoked and good.
func CheckOrder(blocks []filter.Block) error {
	for i := 1; i < len(blocks); i++ {
		if blocks[i-1].Issuer.Compare(blocks[i].Issuer) >= 0 {
			return fmt.Errorf("issuer %s is repeated or out of order", blocks[i].Issuer)
		}
	}
	return nil
}

// Each calls do for 0 to n-1, on every core, until one call fails.
func Each(ctx context.Context, n int, do func(ctx context.Context, i int) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if n == 1 {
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

// Parts is Each for the parts of the blocks. It gives do the index of a part's block.
func Parts(ctx context.Context, blocks []filter.Block, do func(ctx context.Context, block int, part filter.Part) error) error {
	type task struct {
		block int
		part  filter.Part
	}
	var tasks []task
	for i := range blocks {
		for _, part := range blocks[i].Parts {
			tasks = append(tasks, task{i, part})
		}
	}
	return Each(ctx, len(tasks), func(ctx context.Context, i int) error { return do(ctx, tasks[i].block, tasks[i].part) })
}

// BatchSize keeps a batch of digests in the first-level cache.
const BatchSize = 256

// A Visitor takes the digests of one part, at most BatchSize at a time, and then
// none, to mark the end.
type Visitor func(digests []lanes.Digest) error

// Digests streams SHA-256(issuer || serial) for each serial of the parts. It asks
// visit for each part's visitor, with the index of its block, and passes over the
// part if that is nil. Visitors run concurrently.
func Digests(ctx context.Context, path lanes.Path, blocks []filter.Block, visit func(block int) Visitor) error {
	buffers := sync.Pool{New: func() any { return new([BatchSize]lanes.Digest) }}
	return Parts(ctx, blocks, func(ctx context.Context, block int, part filter.Part) error {
		v, issuer := visit(block), &blocks[block].Issuer
		if v == nil {
			return nil
		}
		digests := buffers.Get().(*[BatchSize]lanes.Digest)
		defer buffers.Put(digests)
		err := part(ctx, func(serials filter.Serials) error {
			for len(serials) > 0 {
				var n int
				n, serials = path.Sum(digests[:], issuer[:], serials)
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
