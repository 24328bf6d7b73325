package compare

import (
	"bytes"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

type key struct {
	issuer filter.Issuer
	serial []byte
}

// lookups is about how many keys are timed.
const lookups = 1 << 16

// sampleKeys returns keys from all over a universe of the given size, in no order.
// Those of a small one are repeated, so that they take long enough to time.
func sampleKeys(ctx context.Context, u *filter.Universe, size uint64) (keys []key, _ error) {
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
	return keys, nil
}
