package universe

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"github.com/limelite-pki/limelite/formats"
)

// absorb makes m's shards account for the sightings.
func (s *Store) absorb(ctx context.Context, m *formats.Manifest, sightings []sighting) error {
	m.Shards = slices.Clone(m.Shards)
	sightings, err := s.dropRepeats(ctx, m, sightings)
	if err != nil {
		return err
	}
	slices.SortFunc(sightings, func(a, b sighting) int { return cmp.Compare(a.second, b.second) })
	for len(sightings) > 0 {
		end := windowEnd(s.at.Unix(), sightings[0].second)
		n := sort.Search(len(sightings), func(i int) bool { return sightings[i].second > end })
		if err := s.addShards(m, sightings[:n]); err != nil {
			return err
		}
		sightings = sightings[n:]
	}
	return nil
}

func bySerial(a, b sighting) int {
	if a.Serial != b.Serial {
		return cmp.Compare(a.Serial, b.Serial)
	}
	return cmp.Compare(a.second, b.second)
}

// dropRepeats returns the sightings that no shard of m can stand for. It widens
// the spans of those that stand for the others, and reads only shards whose span
// is near some sighting.
func (s *Store) dropRepeats(ctx context.Context, m *formats.Manifest, sightings []sighting) ([]sighting, error) {
	slices.SortFunc(sightings, bySerial)
	seconds := make([]int64, len(sightings))
	for i, x := range sightings {
		seconds[i] = x.second
	}
	slices.Sort(seconds)
	const repeat = -1 // in place of a sighting's second
	for i := range m.Shards {
		ref := &m.Shards[i]
		held := span{ref.First.Unix(), ref.Last.Unix()}
		reach := held.reach(s.at.Unix())
		if n, _ := slices.BinarySearch(seconds, reach.first); ref.Dating != formats.DatedByCT || n == len(seconds) || seconds[n] > reach.last {
			continue
		}
		err := s.shards.Read(ctx, m.Issuer, *ref, func(shard *formats.Shard) error {
			rest := sightings
			for serial, expiry := range shard.All() {
				for rest = seek(rest, serial); len(rest) > 0 && string(rest[0].Serial) == string(serial); rest = rest[1:] {
					if x := &rest[0]; x.second != repeat && x.Expiry <= expiry && reach.contains(x.second) {
						held, x.second = held.with(x.second), repeat
					}
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return nil, err
		}
		ref.First, ref.Last = timeOf(held.first), timeOf(held.last)
	}
	return slices.DeleteFunc(sightings, func(x sighting) bool { return x.second == repeat }), nil
}

// seek skips the sightings before a serial. It gallops, so a pass over a shard
// costs little whether the sightings are far more than its entries or far fewer.
func seek(sightings []sighting, serial []byte) []sighting {
	before := func(i int) bool { return string(sightings[i].Serial) < string(serial) }
	step := 1
	for step <= len(sightings) && before(step-1) {
		sightings, step = sightings[step:], 2*step
	}
	return sightings[sort.Search(min(step-1, len(sightings)), func(i int) bool { return !before(i) }):]
}

// addShards writes the sightings of one window, each serial once.
func (s *Store) addShards(m *formats.Manifest, sightings []sighting) error {
	type certificate struct {
		formats.Entry
		span
	}
	var all []certificate
	slices.SortFunc(sightings, bySerial)
	for i, x := range sightings {
		if i == 0 || x.Serial != sightings[i-1].Serial {
			all = append(all, certificate{x.Entry, span{x.second, x.second}})
			s.serialBytes += int64(len(x.Serial))
		}
		c := &all[len(all)-1]
		c.Expiry, c.span = max(c.Expiry, x.Expiry), c.with(x.second)
	}
	slices.SortFunc(all, func(a, b certificate) int {
		if a.Expiry != b.Expiry {
			return cmp.Compare(a.Expiry, b.Expiry)
		}
		return cmp.Compare(a.Serial, b.Serial)
	})
	for len(all) > 0 {
		entries := make([]formats.Entry, shardLength(s.at.Unix(), len(all), func(i int) int64 { return all[i].Expiry }))
		held := all[0].span
		for i, c := range all[:len(entries)] {
			entries[i], held = c.Entry, held.with(c.first).with(c.last)
		}
		ref, err := s.write(m.Issuer, entries, held.first, held.last)
		if err != nil {
			return err
		}
		m.Shards, all = append(m.Shards, ref), all[len(entries):]
	}
	return nil
}
