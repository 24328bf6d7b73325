package universe

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"github.com/limelite-pki/limelite/formats"
)

// absorb makes m's shards account for the sightings. Each step takes and leaves
// them in order of serial.
func (s *Store) absorb(ctx context.Context, m *formats.Manifest, sightings []sighting) error {
	slices.SortFunc(sightings, bySerial)
	sightings, err := s.dropRepeats(ctx, m, sightings)
	if err != nil {
		return err
	}
	for len(sightings) > 0 {
		first := slices.MinFunc(sightings, func(a, b sighting) int { return cmp.Compare(a.second, b.second) })
		end := windowEnd(s.at.Unix(), first.second)
		var taken []certificate
		taken, sightings = takeWindow(sightings, end)
		if err := s.addShards(m, taken); err != nil {
			return err
		}
	}
	return nil
}

func bySerial(a, b sighting) int {
	if a.prefix != b.prefix {
		return cmp.Compare(a.prefix, b.prefix)
	}
	return cmp.Or(cmp.Compare(a.Serial, b.Serial), cmp.Compare(a.second, b.second))
}

// dropRepeats returns the sightings that no shard of m can stand for. It widens
// the spans of those that stand for the others, and reads only shards whose span
// is near some sighting.
func (s *Store) dropRepeats(ctx context.Context, m *formats.Manifest, sightings []sighting) ([]sighting, error) {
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
				var same []sighting
				same, rest = seek(rest, serial)
				for i := range same {
					if x := &same[i]; x.second != repeat && x.Expiry <= expiry && reach.contains(x.second) {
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

// seek returns the sightings of a serial, and those after it. It gallops, so a
// pass over a shard costs little whether the sightings are far more than its
// entries or far fewer.
func seek(sightings []sighting, serial []byte) (same, rest []sighting) {
	prefix := prefixOf(serial)
	before := func(i int) bool {
		x := &sightings[i]
		return x.prefix < prefix || x.prefix == prefix && string(x.Serial) < string(serial)
	}
	step := 1
	for step <= len(sightings) && before(step-1) {
		sightings, step = sightings[step:], 2*step
	}
	rest = sightings[sort.Search(min(step-1, len(sightings)), func(i int) bool { return !before(i) }):]
	n := 0
	for n < len(rest) && rest[n].prefix == prefix && string(rest[n].Serial) == string(serial) {
		n++
	}
	return rest[:n], rest[n:]
}

// A certificate is all the sightings of a serial in one window.
type certificate struct {
	formats.ShardEntry
	span
}

// takeWindow splits the sightings at the last second of a window.
func takeWindow(sightings []sighting, end int64) (taken []certificate, rest []sighting) {
	rest = sightings[:0]
	for _, x := range sightings {
		switch n := len(taken); {
		case x.second > end:
			rest = append(rest, x)
		case n > 0 && taken[n-1].Serial == x.Serial:
			c := &taken[n-1]
			c.Expiry, c.span = max(c.Expiry, x.Expiry), c.with(x.second)
		default:
			taken = append(taken, certificate{x.ShardEntry, span{x.second, x.second}})
		}
	}
	return taken, rest
}

// addShards writes the certificates of one window.
func (s *Store) addShards(m *formats.Manifest, all []certificate) error {
	slices.SortFunc(all, func(a, b certificate) int {
		if a.Expiry != b.Expiry {
			return cmp.Compare(a.Expiry, b.Expiry)
		}
		return cmp.Compare(a.Serial, b.Serial)
	})
	for len(all) > 0 {
		entries := make([]formats.ShardEntry, shardLength(s.at.Unix(), len(all), func(i int) int64 { return all[i].Expiry }))
		held := all[0].span
		for i, c := range all[:len(entries)] {
			entries[i], held = c.ShardEntry, held.with(c.first).with(c.last)
			s.serialBytes += int64(len(c.Serial))
		}
		ref, err := s.write(m.Issuer, entries, held.first, held.last)
		if err != nil {
			return err
		}
		m.Shards, all = append(m.Shards, ref), all[len(entries):]
	}
	return nil
}
