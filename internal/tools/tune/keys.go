package tune

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

// keys is a universe in memory and without repeats, so that no build's time
// includes reading it.
type keys struct {
	groups        []group
	revoked, good uint64
	sampled       bool
}

type group struct {
	issuer        filter.Issuer
	revoked, good filter.Serials
	count         uint64
}

func (k *keys) load() sizing.Load { return sizing.Load{Held: k.revoked, Others: k.good} }

// readKeys keeps every revoked key of u, and a sample of the good ones. As the
// thesis notes, their number bears only on the top layer, so long as they
// outnumber the revoked.
func readKeys(ctx context.Context, u *filter.Universe, o Options) (*keys, error) {
	var listed, revoked, done int64
	for _, b := range u.Blocks {
		if err := visit(ctx, b, func([]byte) { listed++ }); err != nil {
			return nil, err
		}
		revoked += int64(b.Revoked.Count())
		o.Progress("reading", listed, 0)
	}
	k, threshold := new(keys), uint64(math.MaxUint64)
	if want, good := max(o.Sample, 4*uint64(revoked)), uint64(max(listed-revoked, 0)); o.Sample > 0 && want < good {
		k.sampled, threshold = true, math.MaxUint64/good*want
	}
	digest := xxhash.New()
	for _, b := range u.Blocks {
		g, seen := group{issuer: b.Issuer}, map[string]bool{}
		add := func(list *filter.Serials, count *uint64, serial []byte) {
			if !seen[string(serial)] {
				seen[string(serial)], *list = true, list.Append(serial)
				*count++
				g.count++
			}
		}
		for serial := range b.Revoked.All() {
			add(&g.revoked, &k.revoked, serial)
		}
		salt := salted(b.Issuer, o.Seed, forSampling, 0)
		err := visit(ctx, b, func(serial []byte) {
			digest.ResetWithSeed(binary.LittleEndian.Uint64(salt[:]))
			_, _ = digest.Write(serial)
			if done++; digest.Sum64() <= threshold {
				add(&g.good, &k.good, serial)
			}
		})
		if err != nil {
			return nil, err
		}
		k.groups = append(k.groups, g)
		o.Progress("reading", listed+done, 2*listed)
	}
	return k, nil
}

func visit(ctx context.Context, b filter.Block, f func(serial []byte)) error {
	for _, part := range b.Parts {
		err := part(ctx, func(batch filter.Serials) error {
			for serial := range batch.All() {
				f(serial)
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// salted returns a stand-in for an issuer. It gives every key other probes and
// leaves its length alone, so the build is as fast as with the real issuer.
func salted(issuer filter.Issuer, seed uint64, p purpose, run int) filter.Issuer {
	message := binary.LittleEndian.AppendUint64(append(issuer[:], byte(p)), seed)
	return sha256.Sum256(binary.LittleEndian.AppendUint64(message, uint64(run)))
}

// salted returns the keys under the salt of one run.
func (k *keys) salted(seed uint64, p purpose, run int) []group {
	groups := slices.Clone(k.groups)
	for i := range groups {
		groups[i].issuer = salted(groups[i].issuer, seed, p, run)
	}
	slices.SortFunc(groups, func(a, b group) int { return a.issuer.Compare(b.issuer) })
	return groups
}

func universeOf(groups []group) *filter.Universe {
	u := new(filter.Universe)
	for _, g := range groups {
		u.Blocks = append(u.Blocks, filter.Block{Issuer: g.issuer, Revoked: g.revoked, Parts: []filter.Part{filter.PartOf(g.good)}, Count: g.count})
	}
	return u
}
