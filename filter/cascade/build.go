package cascade

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/base/distinct"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

const maxKeys = sizing.MaxKeys

// maxSample puts the standard error of the count of good keys at about 2%, which
// moves the size of a cascade by far less: its optimum is flat.
const maxSample = 4096

// A builder makes the layers of one universe. Only the first layer meets every
// key. The keys that get past it are about as many as the revoked ones, so the
// other layers are made in memory.
type builder struct {
	blocks  []filter.Block
	sets    []set // the revoked serials of each block
	revoked class
	compact bool
	params  params.File
	plan    sizing.Plan
	hasher  hasher
}

func newBuilder(u *filter.Universe, f Format, base []layer) (*builder, error) {
	if err := scan.CheckOrder(u.Blocks); err != nil {
		return nil, err
	}
	b := &builder{blocks: u.Blocks, sets: make([]set, len(u.Blocks)), compact: f.Compact, params: params.Default()}
	if f.params != nil {
		b.params = *f.params
	}
	b.hasher.stream.other = otherThanSHA256(b.params.Hash)
	for _, l := range base {
		b.plan.Base = append(b.plan.Base, sizing.Shape{M: l.m, K: l.k})
	}
	for i, block := range u.Blocks {
		b.sets[i].addAll(block.Revoked)
		b.revoked.add(block.Issuer, &b.sets[i])
	}
	return b, nil
}

func (b *builder) build(ctx context.Context) ([]layer, error) {
	first, held, err := b.firstLayer(ctx)
	if err != nil {
		return nil, err
	}
	layers := []layer{first}
	others, offset := b.revoked, uint(first.k)*first.width()
	for held.count > 0 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if len(layers) == maxLayers {
			return nil, fmt.Errorf("%d keys are left after %d layers", held.count, maxLayers)
		}
		var s shape
		load := sizing.Load{Held: held.count, Others: others.count}
		switch rate := b.params.Rates.At(len(layers) + 1); {
		case !b.compact:
			s = shapeOf(b.plan.Next(load, rate))
		case rate != 0:
			s = shapeOf(load.Shape(rate))
		default:
			s = smallest(&b.hasher, held, others, offset)
		}
		l := b.fill(s, held, offset)
		held, others = others.matching(&b.hasher, &l, offset), held
		layers, offset = append(layers, l), offset+uint(l.k)*l.width()
	}
	return layers, nil
}

func (b *builder) fill(s shape, held class, offset uint) layer {
	l := newLayer(s)
	for stream := range held.streams(&b.hasher, offset) {
		l.insert(stream)
	}
	return l
}

// firstLayer returns the top layer and the good keys that match it.
//
// The number of good keys is only an estimate, which a wrong Count or chosen
// serials can make far too low. To keep memory bound to the revocations, a
// layer that lets too many through is given up for a larger one.
func (b *builder) firstLayer(ctx context.Context) (layer, class, error) {
	good, err := b.countGood(ctx)
	if err != nil {
		return layer{}, class{}, err
	}
	limit := 4*b.revoked.count + 4096
	for {
		actual := sizing.Load{Held: b.revoked.count, Others: min(good, maxKeys)}
		s := actual.Top()
		if !b.compact {
			s = b.plan.Top(actual)
		}
		l := b.fill(shapeOf(s), b.revoked, 0)
		passed, err := b.goodMatching(ctx, &l, limit)
		if !errors.Is(err, errLeaky) || good >= maxKeys {
			return l, passed, err
		}
		good, b.plan.Base = 8*max(good, limit), nil
	}
}

// countGood estimates the number of distinct good keys.
func (b *builder) countGood(ctx context.Context) (uint64, error) {
	var stated uint64
	uncounted := slices.Clone(b.blocks)
	for i := range b.blocks {
		if n := b.statedGood(i); n > 0 {
			stated, uncounted[i].Parts = min(stated+n, maxKeys), nil
		}
	}
	good := distinct.Counter{Limit: maxSample}
	err := b.scan(ctx, uncounted, func(h *hasher, block int, batch filter.Serials) error {
		for s := range h.streams(b.blocks[block].Issuer, batch, 0) {
			// The format samples by the low bits, and a Counter by the high ones.
			if hash := bits.Reverse64(s.tail()); good.Wants(hash) && !b.sets[block].has(s.key.serial) {
				good.Add(hash)
			}
		}
		return nil
	})
	counted, _ := good.Count()
	return stated + min(counted, maxKeys), err
}

// statedGood returns how many good keys a block's Count implies, or 0 if they
// must be counted. Count is rough, and may or may not include the revoked keys,
// so it tells little unless it is several times their number.
func (b *builder) statedGood(block int) uint64 {
	count, revoked := min(b.blocks[block].Count, maxKeys), uint64(b.sets[block].count)
	if count <= 4*revoked {
		return 0
	}
	return count - revoked
}

var errLeaky = errors.New("the first layer lets too many good keys through")

// goodMatching returns the good keys that match the top layer, or errLeaky if
// there are more than limit.
func (b *builder) goodMatching(ctx context.Context, top *layer, limit uint64) (class, error) {
	var (
		mu    sync.Mutex
		found = make([]set, len(b.blocks))
		count uint64
	)
	keep := func(block int, serial []byte) error {
		mu.Lock()
		defer mu.Unlock()
		if found[block].add(serial) {
			count++
		}
		if count > limit {
			return errLeaky
		}
		return nil
	}
	err := b.scan(ctx, b.blocks, func(h *hasher, block int, batch filter.Serials) error {
		for s := range h.candidates(top, b.blocks[block].Issuer, batch) {
			if top.matches(s) && !b.sets[block].has(s.key.serial) {
				if err := keep(block, s.key.serial); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return class{}, err
	}
	var passed class
	for i := range found {
		passed.add(b.blocks[i].Issuer, &found[i])
	}
	return passed, nil
}
