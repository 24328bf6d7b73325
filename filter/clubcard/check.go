package clubcard

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// check parses built as a client would, and proves that it answers rightly for
// every revoked key and every key that the parts yielded.
//
// It asks about all the revoked keys. A block without members calls the rest
// good. So does a block that is not inverted, for each key that its approximate
// columns reject: if they are bit for bit those that sift used, only the keys in
// its record remain to be asked. The parts of any other block are read again.
//
// Of the build it trusts the hashing, the sieve, the records and the sets of
// revoked keys, and nothing of the planning, sampling, solving or encoding.
func (b *builder) check(ctx context.Context, built filter.Built) error {
	issuers := make([]filter.Issuer, len(b.universe.Blocks))
	for i := range issuers {
		issuers[i] = b.universe.Blocks[i].Issuer
	}
	var checkers []*checker
	for j, data := range [][]byte{built.Full, built.Delta}[:len(b.layers)] {
		f, err := Parse(data)
		if err != nil {
			return fmt.Errorf("clubcard failed its check: %w", err)
		}
		plain := func(b block, issuer filter.Issuer) bool { return b.issuer == issuer && len(b.exceptions) == 0 }
		if !slices.Equal(f.logs, b.universe.Logs) || !slices.EqualFunc(f.blocks, issuers, plain) {
			return errors.New("clubcard failed its check: its logs or issuers are not the universe's")
		}
		asSifted := slices.EqualFunc(f.approx, b.layers[j].sifted, slices.Equal)
		checkers = append(checkers, &checker{f, newSieve(f, b.path), b.layers[j].drafts, asSifted})
	}
	if len(b.layers) > 1 {
		if delta, err := unpack(built.Packed, issuers); err != nil || !bytes.Equal(delta, built.Delta) {
			return errors.New("clubcard failed its check: the packed delta does not expand to the delta")
		}
	}

	if err := b.askHeld(ctx, checkers); err != nil {
		return err
	}
	return b.scan(ctx, func(i int) scan.Visitor {
		// A part that cannot be read fails the build, even if no answer rests on it.
		read := b.layers[0].drafts[i].record != nil
		if read && !slices.ContainsFunc(checkers, func(c *checker) bool { return c.needsParts(i) }) {
			return nil
		}
		var keys []key
		return func(digests []lanes.Digest) error {
			for _, c := range checkers {
				keys = c.suspects(keys[:0], i, digests)
				if err := c.ask(i, keys); err != nil {
					return err
				}
			}
			return nil
		}
	})
}

// askHeld asks about the revoked keys and the records, in pieces so that the
// cores can share one large block.
func (b *builder) askHeld(ctx context.Context, checkers []*checker) error {
	var pieces []func() error
	for _, c := range checkers {
		for i, d := range c.want {
			held := [][]key{b.revoked(i).keys}
			if d.record != nil {
				held = append(held, d.record.passed)
			}
			for _, keys := range held {
				for piece := range slices.Chunk(keys, 16*scan.BatchSize) {
					pieces = append(pieces, func() error { return c.ask(i, piece) })
				}
			}
		}
	}
	return scan.Each(ctx, len(pieces), func(_ context.Context, i int) error { return pieces[i]() })
}

// A checker compares a parsed layer with what it should say.
type checker struct {
	filter *Filter
	sieve  *sieve
	want   []draft

	asSifted bool // the approximate columns are those that the records speak of
}

// needsParts reports whether block i may call a key revoked that is in neither
// its revoked set nor its record.
func (c *checker) needsParts(i int) bool {
	b := &c.filter.blocks[i]
	recorded := c.asSifted && c.want[i].record.describes(b)
	return b.inverted || b.approx.m != 0 && !recorded
}

// suspects appends the keys that block i may call revoked. It calls the rest
// good, which is right, since all that must read revoked were found to do so.
func (c *checker) suspects(keys []key, i int, digests []lanes.Digest) []key {
	switch b := &c.filter.blocks[i]; {
	case b.inverted:
		return appendKeys(keys, digests)
	case b.approx.m != 0:
		return c.sieve.survivors(keys, b, digests)
	}
	return keys
}

func (c *checker) ask(i int, keys []key) error {
	b := &c.filter.blocks[i]
	for j := range keys {
		if revoked := c.filter.hit(b, &keys[j]) != b.inverted; revoked != c.want[i].revoked.has(&keys[j]) {
			return fmt.Errorf("clubcard failed its check: a wrong answer for issuer %v (did the input change during the build?)", b.issuer)
		}
	}
	return nil
}
