package vacuum

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/base/distinct"
	"github.com/limelite-pki/limelite/internal/base/radix"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// keys is a universe as digests: the revoked ones in memory, the rest streamed.
type keys struct {
	blocks  []filter.Block
	revoked []digest // distinct and in order
}

func newKeys(u *filter.Universe) (*keys, error) {
	if err := scan.CheckOrder(u.Blocks); err != nil {
		return nil, err
	}
	n := 0
	for _, block := range u.Blocks {
		n += block.Revoked.Count()
	}
	revoked, done := make([]digest, n), 0
	for _, block := range u.Blocks {
		hashed, _ := lanes.Sum(revoked[done:], block.Issuer[:], block.Revoked)
		done += hashed
	}
	return &keys{u.Blocks, sorted(revoked)}, nil
}

func head(d *digest) uint64 { return binary.BigEndian.Uint64(d[:]) }

func compare(a, b digest) int {
	if order := cmp.Compare(head(&a), head(&b)); order != 0 {
		return order
	}
	return bytes.Compare(a[:], b[:])
}

// sorted sorts digests and drops repeats, in place.
func sorted(list []digest) []digest {
	radix.Sort(list, head, compare)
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
	return scan.Digests(ctx, lanes.Best(), k.blocks, func(int) scan.Visitor { return sift })
}

// countGood estimates the number of distinct good keys, to about 2%.
func (k *keys) countGood(ctx context.Context) (uint64, error) {
	good := distinct.Counter{Limit: 4096}
	// The format samples by the low bits, and a Counter by the high ones.
	hash := func(d *digest) uint64 { return bits.Reverse64(binary.LittleEndian.Uint64(d[:])) }
	err := k.scan(ctx, func(d *digest) bool { return good.Wants(hash(d)) }, func(d *digest) error {
		good.Add(hash(d))
		return nil
	})
	n, _ := good.Count()
	return min(n, maxKeys), err
}

var errLeaky = errors.New("the first layer lets too many good keys through")

// calledRevoked returns the distinct good keys that c calls revoked, or
// errLeaky if there are more than limit.
func (k *keys) calledRevoked(ctx context.Context, c *Cascade, limit uint64) ([]digest, error) {
	var found []digest
	tidy := func() error {
		if found = sorted(found); uint64(len(found)) > limit {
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
