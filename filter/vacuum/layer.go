package vacuum

import (
	"fmt"
	"slices"
)

// An entry is all that a table knows of a key: the lower of its two buckets
// times the limit of fingerprints, plus its fingerprint. A layer's answers
// depend only on its set of entries.
func (t *table) entry(i, f uint64) uint64 { return min(i, t.alternate(i, f))*t.limit + f }

// entries returns those in the table, in order.
func (t *table) entries() []uint64 {
	list := make([]uint64, 0, t.count)
	for i := range t.buckets {
		for _, f := range t.bucket(i) {
			if f != 0 {
				list = append(list, t.entry(i, f))
			}
		}
	}
	slices.Sort(list)
	return list
}

// entriesOf returns the distinct entries that keys would have, in order.
func (t *table) entriesOf(keys []digest, depth int) []uint64 {
	list := make([]uint64, len(keys))
	for i := range keys {
		list[i] = t.entry(t.locate(layerHash(&keys[i], depth)))
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// An edit turns one table into another of the same shape. Each list ascends.
type edit struct{ removed, added []uint64 }

// apply makes the edit, and reports whether it could.
func (t *table) apply(e edit) bool {
	for _, entry := range e.removed {
		if !t.remove(entry/t.limit, entry%t.limit) {
			return false
		}
	}
	for _, entry := range e.added {
		if !t.insert(entry/t.limit, entry%t.limit) {
			return false
		}
	}
	return true
}

// without returns the entries of a that b lacks. Both ascend.
func without(a, b []uint64) (rest []uint64) {
	for _, entry := range a {
		for len(b) > 0 && b[0] < entry {
			b = b[1:]
		}
		if len(b) == 0 || b[0] != entry {
			rest = append(rest, entry)
		}
	}
	return rest
}

// A shape is the size of a table.
type shape struct{ buckets, width uint64 }

// shapeFor sizes a layer that holds some keys and should turn others away.
//
// A key costs about three bits more here than in a Bloom filter, so a cascade is
// smallest when a layer lets fewer through: a quarter of what it holds. A lookup
// meets about seven fingerprints, which makes 28.
func shapeFor(held, others uint64, compact bool) shape {
	l := newLayout(minWidth)
	for l.width < maxWidth && l.limit*held < 28*others {
		l = newLayout(l.width + 1)
	}
	entries := held - 3*held/l.limit // short fingerprints often coincide
	if !compact {
		entries += entries/12 + 16
	}
	return shape{bucketsFor(entries), l.width}
}

// freshLayer returns a new table of the keys, as near to shape s as will hold them.
func freshLayer(s shape, keys []digest, depth int) (*table, error) {
	const attempts = 64
	for range attempts {
		if s.buckets > maxBuckets {
			break
		}
		t := newTable(s.buckets, s.width)
		if t.apply(edit{added: t.entriesOf(keys, depth)}) {
			return t, nil
		}
		s.buckets = wholeChunks(s.buckets + s.buckets/32 + 1)
	}
	return nil, fmt.Errorf("no vacuum filter holds the %d keys of layer %d", len(keys), depth+1)
}

// editedLayer returns old as edited to hold the keys, and the edit. It returns
// nil if old is far from the shape s, or if too much of it would change.
func editedLayer(old *table, s shape, keys []digest, depth int) (*table, *edit) {
	if old.width > s.width+4 || s.width > old.width+4 || 2*old.buckets > 3*s.buckets {
		return nil, nil
	}
	had, wanted := old.entries(), old.entriesOf(keys, depth)
	e := edit{removed: without(had, wanted), added: without(wanted, had)}
	if len(e.removed)+len(e.added) > len(wanted) || len(slices.Compact(had)) < int(old.count) {
		return nil, nil
	}
	if t := old.clone(); t.apply(e) {
		return t, &e
	}
	return nil, nil
}
