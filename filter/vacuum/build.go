package vacuum

import (
	"context"
	"errors"
	"fmt"
)

// maxKeys bounds the estimate of good keys, so that nothing overflows.
const maxKeys = 1 << 40

// A builder makes the layers of one universe. Only the first layer meets every
// key. Those that get past it are as a rule fewer than the revoked ones, so the
// other layers are made in memory.
type builder struct {
	keys    *keys
	base    []*table // the layers that may be edited
	compact bool

	cascade Cascade
	edits   []*edit // for each layer, how it came from the base's; or nil
}

func (b *builder) build(ctx context.Context) error {
	if len(b.keys.revoked) == 0 {
		return nil
	}
	held, err := b.start(ctx)
	if err != nil {
		return err
	}
	for others := b.keys.revoked; len(held) > 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		depth := len(b.cascade.layers)
		t, err := b.addLayer(held, uint64(len(others)))
		if err != nil {
			return err
		}
		var passed []digest
		for i := range others {
			if t.contains(layerHash(&others[i], depth)) {
				passed = append(passed, others[i])
			}
		}
		held, others = passed, held
	}
	return nil
}

// start makes the layer of the revoked keys, and returns the good keys that
// pass it. An inverted cascade has no such layer, so all of them do.
//
// The number of good keys is an estimate, which chosen serials can make far too
// low. To keep memory bound to the revocations, a start that lets too many
// through is given up for a stricter one.
func (b *builder) start(ctx context.Context) ([]digest, error) {
	good, err := b.keys.countGood(ctx)
	if err != nil {
		return nil, err
	}
	revoked := uint64(len(b.keys.revoked))
	limit := 2*revoked + 4096
	for {
		b.cascade, b.edits = Cascade{inverted: good < revoked}, nil
		if !b.cascade.inverted {
			if _, err := b.addLayer(b.keys.revoked, good); err != nil {
				return nil, err
			}
		}
		passed, err := b.keys.calledRevoked(ctx, &b.cascade, limit)
		if !errors.Is(err, errLeaky) || good == maxKeys {
			return passed, err
		}
		good, b.base = min(8*max(good, limit), maxKeys), nil
	}
}

// addLayer adds a layer that holds some keys, and turns most of the others away.
func (b *builder) addLayer(held []digest, others uint64) (t *table, err error) {
	depth := len(b.cascade.layers)
	if depth == maxLayers {
		return nil, fmt.Errorf("%d keys are left after %d layers", len(held), maxLayers)
	}
	s := shapeFor(uint64(len(held)), others, b.compact)
	var e *edit
	if depth < len(b.base) {
		t, e = editedLayer(b.base[depth], s, held, depth)
	}
	if t == nil {
		if t, err = freshLayer(s, held, depth); err != nil {
			return nil, err
		}
	}
	b.cascade.layers, b.edits = append(b.cascade.layers, t), append(b.edits, e)
	return t, nil
}
