package cascade

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/params"
	"github.com/limelite-pki/limelite/internal/sizing"
)

const maxKeys = sizing.MaxKeys

// A builder makes the layers of one universe. Only the first layer meets every
// key. The keys that get past it are about as many as the revoked ones, so the
// other layers are made in memory.
type builder struct {
	blocks  []filter.Block
	tasks   []task
	sets    []set // the revoked serials of each block
	revoked class
	compact bool
	params  params.File
	plan    sizing.Plan
	hasher  hasher
}

func newBuilder(u *filter.Universe, f Format, base []layer) (*builder, error) {
	b := &builder{blocks: u.Blocks, sets: make([]set, len(u.Blocks)), compact: f.Compact, params: params.Default()}
	if f.params != nil {
		b.params = *f.params
	}
	b.hasher.stream.other = otherThanSHA256(b.params.Hash)
	for _, l := range base {
		b.plan.Base = append(b.plan.Base, sizing.Shape{M: l.m, K: l.k})
	}
	for i, block := range u.Blocks {
		// Two blocks of one issuer could put a key in both classes, and no
		// number of layers would part it from itself.
		if i > 0 && u.Blocks[i-1].Issuer.Compare(block.Issuer) >= 0 {
			return nil, fmt.Errorf("issuer %s is repeated or out of order", block.Issuer)
		}
		b.sets[i].addAll(block.Revoked)
		b.revoked.add(block.Issuer, &b.sets[i])
		for _, part := range block.Parts {
			b.tasks = append(b.tasks, task{i, part})
		}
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
	for i := range b.blocks {
		stated = min(stated+b.statedGood(i), maxKeys)
	}
	var uncounted []task
	for _, t := range b.tasks {
		if b.statedGood(t.block) == 0 {
			uncounted = append(uncounted, t)
		}
	}
	var good sample
	err := b.scan(ctx, uncounted, func(h *hasher, block int, batch filter.Serials) error {
		for s := range h.streams(b.blocks[block].Issuer, batch, 0) {
			if hash := s.tail(); good.wants(hash) && !b.sets[block].has(s.key.serial) {
				good.add(hash)
			}
		}
		return nil
	})
	return stated + min(good.estimate(), maxKeys), err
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
	err := b.scan(ctx, b.tasks, func(h *hasher, block int, batch filter.Serials) error {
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

// check parses encoded afresh and asks it about every key. It reads the parts
// again, so it also catches one that changed during the build.
func (b *builder) check(ctx context.Context, encoded []byte) error {
	c, err := Parse(encoded)
	if err != nil {
		return fmt.Errorf("checking the new cascade: %w", err)
	}
	// Only then is a key good if the top layer turns it away.
	if c.inverted || c.mode != hashMode(b.params.Hash) || len(c.salt) > 0 {
		return errors.New("checking the new cascade: it is inverted, salted or in another hash mode")
	}
	wrong := func(s *stream, answer string) error {
		return fmt.Errorf("the new cascade wrongly calls serial %x of issuer %x %s: did the input change?",
			s.key.serial, s.key.issuer, answer)
	}
	for _, block := range b.blocks {
		for s := range b.hasher.streams(block.Issuer, block.Revoked, 0) {
			if !c.hasStream(s) {
				return wrong(s, "good")
			}
		}
	}
	err = b.scan(ctx, b.tasks, func(h *hasher, block int, batch filter.Serials) error {
		for s := range h.candidates(&c.layers[0], b.blocks[block].Issuer, batch) {
			if c.hasStream(s) && !b.sets[block].has(s.key.serial) {
				return wrong(s, "revoked")
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return ctx.Err()
}
