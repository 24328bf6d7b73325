package compare

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// Keys are some keys of a universe, on which to time lookups.
type Keys []key

type key struct {
	issuer filter.Issuer
	serial []byte
}

// lookups is about how many keys are timed.
const lookups = 1 << 16

// SampleKeys returns keys from all over a universe of the given size, which is not
// empty, in a random order, as a client would meet them. Those of a small one are
// repeated, so that they take long enough to time.
func SampleKeys(ctx context.Context, u *filter.Universe, size uint64) (keys Keys, _ error) {
	stride, seen := 1+size/lookups, uint64(0)
	for _, b := range u.Blocks {
		take := func(batch filter.Serials) error {
			for serial := range batch.All() {
				if seen%stride == 0 {
					keys = append(keys, key{b.Issuer, bytes.Clone(serial)})
				}
				seen++
			}
			return ctx.Err()
		}
		if err := take(b.Revoked); err != nil {
			return nil, err
		}
		for _, part := range b.Parts {
			if err := part(ctx, take); err != nil {
				return nil, err
			}
		}
	}
	keys = slices.Repeat(keys, max(1, lookups/len(keys)))
	rand.New(rand.NewPCG(0, 0)).Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	// Lay the serials out in their new order, or fetching them would be timed.
	for i := range keys {
		keys[i].serial = bytes.Clone(keys[i].serial)
	}
	return keys, nil
}

// Ask looks each key up in f.
func (keys Keys) Ask(f filter.Filter) {
	for _, k := range keys {
		f.Revoked(k.issuer, k.serial)
	}
}
