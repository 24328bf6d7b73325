package vacuum

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/lanes"
)

// keys is a universe as digests: the revoked ones in memory, the rest streamed.
type keys struct {
	blocks  []filter.Block
	revoked []digest // distinct and in order
}

func newKeys(u *filter.Universe) (*keys, error) {
	n := 0
	for i, block := range u.Blocks {
		if i > 0 && u.Blocks[i-1].Issuer.Compare(block.Issuer) >= 0 {
			return nil, fmt.Errorf("issuer %s is repeated or out of order", block.Issuer)
		}
		for range block.Revoked.All() {
			n++
		}
	}
	revoked, done := make([]digest, n), 0
	for _, block := range u.Blocks {
		hashed, _ := lanes.Sum(revoked[done:], block.Issuer[:], block.Revoked)
		done += hashed
	}
	return &keys{u.Blocks, distinct(revoked)}, nil
}

func compare(a, b digest) int {
	if order := cmp.Compare(binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:])); order != 0 {
		return order
	}
	return bytes.Compare(a[:], b[:])
}

func distinct(list []digest) []digest {
	slices.SortFunc(list, compare)
	return slices.Compact(list)
}

func (k *keys) isRevoked(d *digest) bool {
	_, found := slices.BinarySearchFunc(k.revoked, *d, compare)
	return found
}

// scan streams the parts on every CPU, and calls visit, one call at a time, for
// the good keys that want accepts. It stops at the first error.
func (k *keys) scan(ctx context.Context, want func(*digest) bool, visit func(*digest) error) error {
	var mu sync.Mutex
	sift := func(digests []digest) error {
		for i := range digests {
			if d := &digests[i]; want(d) && !k.isRevoked(d) {
				mu.Lock()
				err := visit(d)
				mu.Unlock()
				if err != nil {
					return err
				}
			}
		}
		return nil
	}
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	for _, block := range k.blocks {
		for _, part := range block.Parts {
			g.Go(func() error { return hashPart(running, block.Issuer, part, sift) })
		}
	}
	return cmp.Or(g.Wait(), ctx.Err())
}

func hashPart(ctx context.Context, issuer filter.Issuer, part filter.Part, yield func([]digest) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	digests := make([]digest, 256) // few enough to stay in the fastest cache
	return part(ctx, func(batch filter.Serials) error {
		for len(batch) > 0 {
			var n int
			n, batch = lanes.Sum(digests, issuer[:], batch)
			if err := yield(digests[:n]); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

// countGood estimates the number of distinct good keys, to about 2%. It counts
// those whose digests start with zeros, for the fewest zeros that leave at most
// 4,096. Neither order nor repeats change that.
func (k *keys) countGood(ctx context.Context) (uint64, error) {
	var mask atomic.Uint64
	sampled := func(d *digest) bool { return binary.LittleEndian.Uint64(d[:])&mask.Load() == 0 }
	sample := map[digest]struct{}{}
	err := k.scan(ctx, sampled, func(d *digest) error {
		if sampled(d) { // the mask may have grown
			sample[*d] = struct{}{}
		}
		for len(sample) > 4096 {
			mask.Store(mask.Load()<<1 | 1)
			maps.DeleteFunc(sample, func(d digest, _ struct{}) bool { return !sampled(&d) })
		}
		return nil
	})
	return min(uint64(len(sample))*(mask.Load()+1), maxKeys), err
}

var errLeaky = errors.New("the first layer lets too many good keys through")

// calledRevoked returns the distinct good keys that c calls revoked, or
// errLeaky if there are more than limit.
func (k *keys) calledRevoked(ctx context.Context, c *Cascade, limit uint64) ([]digest, error) {
	var found []digest
	tidy := func() error {
		if found = distinct(found); uint64(len(found)) > limit {
			return errLeaky
		}
		return nil
	}
	err := k.scan(ctx, c.revoked, func(d *digest) error {
		if found = append(found, *d); uint64(len(found)) > limit+limit/2 {
			return tidy()
		}
		return nil
	})
	if err == nil {
		err = tidy()
	}
	return found, err
}

// check parses encoded afresh and asks it about every key. It reads the parts
// again, so it also catches one that changed during the build.
func (k *keys) check(ctx context.Context, encoded []byte) error {
	c, err := Parse(encoded)
	if err != nil {
		return fmt.Errorf("checking the new vacuum cascade: %w", err)
	}
	wrong := func(d *digest) error {
		return fmt.Errorf("the new vacuum cascade is wrong about the key with SHA-256 %x: did the input change?", *d)
	}
	for i := range k.revoked {
		if d := &k.revoked[i]; !c.revoked(d) {
			return wrong(d)
		}
	}
	return k.scan(ctx, c.revoked, wrong)
}
