package clubcard

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A builder makes the full filter and the delta together, so that each pass over
// the universe hashes a key once for both.
type builder struct {
	universe *filter.Universe
	path     lanes.Path
	layers   []*layer // the full filter, then the delta if there is one
}

// A census describes the keys of a block that are not revoked.
type census struct {
	count    uint64 // exact if complete
	complete bool
	keys     []key // all of them, if complete
}

func build(ctx context.Context, u *filter.Universe, delta bool, path lanes.Path) (filter.Built, error) {
	b, err := newBuilder(ctx, u, delta, path)
	if err != nil {
		return filter.Built{}, err
	}
	built, err := b.encode(ctx)
	if err != nil {
		return filter.Built{}, err
	}
	if err := b.check(ctx, built); err != nil {
		return filter.Built{}, err
	}
	return built, nil
}

func newBuilder(ctx context.Context, u *filter.Universe, delta bool, path lanes.Path) (*builder, error) {
	if !slices.IsSortedFunc(u.Logs, func(a, b filter.Interval) int { return bytes.Compare(a.Log[:], b.Log[:]) }) {
		return nil, errors.New("invalid universe: logs are out of order")
	}
	b := &builder{universe: u, path: path, layers: []*layer{newLayer(u)}}
	if err := b.layers[0].filter.index(); err != nil {
		return nil, fmt.Errorf("invalid universe: %w", err)
	}
	if delta {
		b.layers = append(b.layers, newLayer(u))
	}
	return b, scan.Each(ctx, len(u.Blocks), func(_ context.Context, i int) error {
		block := &u.Blocks[i]
		b.layers[0].drafts[i].revoked = newKeySet(hashKeys(block.Issuer, block.Revoked))
		if delta {
			fresh := newKeySet(hashKeys(block.Issuer, block.Fresh))
			if slices.ContainsFunc(fresh.keys, func(k key) bool { return !b.revoked(i).has(&k) }) {
				return fmt.Errorf("invalid universe: issuer %v has a fresh serial that is not revoked", block.Issuer)
			}
			b.layers[1].drafts[i].revoked = fresh
		}
		return nil
	})
}

// scan makes one pass over the universe.
func (b *builder) scan(ctx context.Context, visit func(block int) scan.Visitor) error {
	return scan.Digests(ctx, b.path, b.universe.Blocks, visit)
}

// revoked returns all the revoked keys of block i.
func (b *builder) revoked(i int) *keySet { return b.layers[0].drafts[i].revoked }

// encode builds the layers, and returns them unchecked.
func (b *builder) encode(ctx context.Context) (built filter.Built, err error) {
	if err := b.plan(ctx); err != nil {
		return built, err
	}
	for again := true; again; again = b.raiseRanks() {
		if err := b.eachDraft(ctx, (*layer).eliminateApprox); err != nil {
			return built, err
		}
		for _, l := range b.layers {
			if err := l.solveApprox(ctx); err != nil {
				return built, err
			}
			// They are large, and needed again only if a rank is raised.
			for i := range l.drafts {
				l.drafts[i].approx = nil
			}
		}
		if err := b.sift(ctx); err != nil {
			return built, err
		}
	}
	if err := b.eachDraft(ctx, (*layer).eliminateExact); err != nil {
		return built, err
	}
	for _, l := range b.layers {
		if err := l.solveExact(); err != nil {
			return built, err
		}
	}
	built.Full = b.layers[0].filter.MarshalV4()
	if len(b.layers) > 1 {
		built.Delta, built.Packed = b.layers[1].filter.MarshalV4(), b.layers[1].filter.pack()
	}
	return built, nil
}

// eachDraft calls do for each block of each layer, on every core.
func (b *builder) eachDraft(ctx context.Context, do func(l *layer, ctx context.Context, i int) error) error {
	n := len(b.universe.Blocks)
	return scan.Each(ctx, n*len(b.layers), func(ctx context.Context, i int) error { return do(b.layers[i/n], ctx, i%n) })
}

// plan decides each block's members and rank. It takes a census of the blocks
// that have no Count, or whose good keys may be few enough to be the members.
func (b *builder) plan(ctx context.Context) error {
	samples := make([]*sample, len(b.universe.Blocks))
	for i, block := range b.universe.Blocks {
		if revoked := len(b.revoked(i).keys); revoked > 0 && block.Count < 2*uint64(revoked) {
			samples[i] = &sample{limit: revoked/2 + 256}
		}
	}
	err := b.scan(ctx, func(i int) scan.Visitor {
		if samples[i] == nil {
			return nil
		}
		var keys []key
		revoked, ceiling := b.revoked(i), uint64(math.MaxUint64)
		return func(digests []lanes.Digest) error {
			keys = keys[:0]
			for j := range digests {
				if k := keyOf(&digests[j]); k[0] <= ceiling && !revoked.has(&k) {
					keys = append(keys, k)
				}
			}
			ceiling = samples[i].add(keys)
			return nil
		}
	})
	if err != nil {
		return err
	}
	return scan.Each(ctx, len(samples), func(_ context.Context, i int) error {
		var good census
		if s := samples[i]; s != nil {
			s.settle()
			good = census{count: s.count(), complete: s.complete(), keys: s.keys}
		} else {
			good.count = b.universe.Blocks[i].Count - uint64(len(b.revoked(i).keys))
		}
		for _, l := range b.layers {
			l.plan(i, b.revoked(i), &good)
		}
		return nil
	})
}

// sift finds the keys that pass the approximate columns and are not members.
func (b *builder) sift(ctx context.Context) error {
	sieves := make([]*sieve, len(b.layers))
	for j, l := range b.layers {
		sieves[j], l.sifted = newSieve(&l.filter, b.path), cloneColumns(l.filter.approx)
		for i := range l.drafts {
			l.startSifting(i)
		}
	}
	err := b.scan(ctx, func(i int) scan.Visitor {
		if !slices.ContainsFunc(b.layers, func(l *layer) bool { return l.needsParts(i) }) {
			return nil
		}
		// Survivors wait to be collected together, or the cores that share a
		// block would queue at its locks.
		var waiting [2][]key // for each layer
		return func(digests []lanes.Digest) error {
			for j, l := range b.layers {
				if !l.needsParts(i) {
					continue
				}
				keys := sieves[j].survivors(waiting[j], &l.filter.blocks[i], digests)
				if d := &l.drafts[i]; len(keys) >= scan.BatchSize/4 || len(digests) == 0 {
					d.record.add(d.collect(keys))
					keys = keys[:0]
				}
				waiting[j] = keys
			}
			return nil
		}
	})
	if err != nil {
		return err
	}
	// Revoked keys are in the universe even if no part yields them.
	return b.eachDraft(ctx, func(l *layer, _ context.Context, i int) error {
		block, d := &l.filter.blocks[i], &l.drafts[i]
		if len(d.members.keys) > 0 && d.members != b.revoked(i) {
			for _, k := range b.revoked(i).keys {
				if block.approx.zero(&k, l.filter.approx[:block.rank]) {
					d.collect([]key{k})
				}
			}
		}
		d.others.settle()
		return nil
	})
}

// startSifting empties the others and the record of block i.
func (l *layer) startSifting(i int) {
	b, d := &l.filter.blocks[i], &l.drafts[i]
	// The right rank leaves under two others for each member.
	limit := 4*len(d.members.keys) + 256
	usual := min(d.rest>>b.rank, uint64(limit/2))
	usual += usual / 32
	d.others = &sample{limit: limit, keys: make([]key, 0, usual)}
	if b.rank == maxRank {
		d.others.limit = math.MaxInt32 / 2
	}
	if l.needsParts(i) {
		d.record = &record{band: b.approx, rank: b.rank, limit: limit, passed: make([]key, 0, usual)}
	}
}

// needsParts reports whether the parts of block i may hold others. Those of an
// inverted block do not: its others are all revoked.
func (l *layer) needsParts(i int) bool {
	return len(l.drafts[i].members.keys) > 0 && !l.filter.blocks[i].inverted
}

// collect adds to the others those of keys that are not members, and returns
// them in the room of keys.
func (d *draft) collect(keys []key) []key {
	if keys = slices.DeleteFunc(keys, func(k key) bool { return d.members.has(&k) }); len(keys) > 0 {
		d.others.add(keys)
	}
	return keys
}

// raiseRanks adds columns to each block that let too many others through, and
// reports whether there was one. That bounds memory and size when a Count is far
// too low, or serials were picked to pass the columns.
func (b *builder) raiseRanks() (raised bool) {
	for _, l := range b.layers {
		for i, d := range l.drafts {
			if block := &l.filter.blocks[i]; !d.others.complete() && block.rank < maxRank {
				block.rank = min(block.rank+rank(uint64(len(d.members.keys)), d.others.count()), maxRank)
				raised = true
			}
		}
	}
	return raised
}
