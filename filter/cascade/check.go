package cascade

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
)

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
	err = b.scan(ctx, b.blocks, func(h *hasher, block int, batch filter.Serials) error {
		for s := range h.candidates(&c.layers[0], b.blocks[block].Issuer, batch) {
			if c.hasStream(s) && !b.sets[block].has(s.key.serial) {
				return wrong(s, "revoked")
			}
		}
		return nil
	})
	return cmp.Or(err, ctx.Err())
}
