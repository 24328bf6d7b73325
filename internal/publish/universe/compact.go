package universe

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// compact merges settled shards with what the new ones have left of the budget.
func (s *Store) compact(ctx context.Context) error {
	var manifests []*formats.Manifest
	for _, issuer := range slices.SortedFunc(maps.Keys(s.manifests), formats.Issuer.Compare) {
		manifests = append(manifests, s.manifests[issuer])
	}
	merges := plan(s.at.Unix(), manifests, budget(s.serialBytes)-s.written)
	return apply(merges, func(m merge) (formats.ShardRef, error) {
		ref, err := s.merge(ctx, m)
		if err != nil {
			return ref, fmt.Errorf("merging shards of issuer %s: %w", m.manifest.Issuer, err)
		}
		return ref, nil
	})
}

// apply puts, in place of the shards of each merge, what join makes of them.
// That is a shard, or the zero value if nothing is left.
func apply(merges []merge, join func(merge) (formats.ShardRef, error)) error {
	changed := map[*formats.Manifest]bool{}
	for _, m := range merges {
		joined, err := join(m)
		if err != nil {
			return err
		}
		for _, i := range m.shards {
			m.manifest.Shards[i] = formats.ShardRef{}
		}
		m.manifest.Shards[slices.Max(m.shards)], changed[m.manifest] = joined, true
	}
	for m := range changed {
		m.Shards = slices.DeleteFunc(m.Shards, func(ref formats.ShardRef) bool { return ref.Ref.IsZero() })
	}
	return nil
}

// merge writes one shard with the unexpired entries of several, and all their spans.
func (s *Store) merge(ctx context.Context, m merge) (formats.ShardRef, error) {
	var entries []formats.ShardEntry
	held := span{never, 0}
	for _, i := range m.shards {
		ref := m.manifest.Shards[i]
		held = span{min(held.first, ref.First.Unix()), max(held.last, ref.Last.Unix())}
		err := s.shards.Read(ctx, m.manifest.Issuer, ref, func(shard *formats.Shard) error {
			for serial, expiry := range shard.All() {
				if expiry >= s.at.Unix() {
					entries = append(entries, formats.ShardEntry{Serial: formats.Serial(serial), Expiry: expiry})
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return formats.ShardRef{}, err
		}
	}
	if len(entries) == 0 {
		return formats.ShardRef{}, nil
	}
	slices.SortFunc(entries, func(a, b formats.ShardEntry) int {
		return cmp.Or(cmp.Compare(a.Serial, b.Serial), cmp.Compare(b.Expiry, a.Expiry))
	})
	entries = slices.CompactFunc(entries, func(a, b formats.ShardEntry) bool { return a.Serial == b.Serial })
	return s.write(m.manifest.Issuer, entries, held.first, held.last)
}
