package vacuum

import "slices"

// A chain is tables of one width and any sizes. Only the last takes new hashes.
type chain struct {
	tables []*table

	// spilled counts the hashes that found no room in a table under half full.
	// They are repeats or collisions, which a new table would not cure.
	spilled map[uint64]int
}

func newChain(capacity, width uint64) *chain {
	return &chain{[]*table{tableFor(min(capacity, maxCapacity), width)}, map[uint64]int{}}
}

func (c *chain) add(hash uint64) {
	last := c.tables[len(c.tables)-1]
	load := 100 * last.count / (slots * last.buckets)
	switch {
	case load < 96 && last.insert(last.locate(hash)):
	case load < 50:
		c.spilled[hash]++
	default:
		// Room for as many again keeps the chain's length logarithmic.
		var count uint64
		for _, t := range c.tables {
			count += t.count
		}
		c.tables = append(c.tables, tableFor(min(count, maxCapacity), last.width))
		c.add(hash)
	}
}

func (c *chain) contains(hash uint64) bool {
	for _, t := range slices.Backward(c.tables) {
		if t.contains(hash) {
			return true
		}
	}
	return c.spilled[hash] > 0
}

// remove deletes a hash that was added, unless several tables claim it. The
// paper deletes from the first, but tables differ in size: a key that looks the
// same in one does not in the next, and would be lost.
func (c *chain) remove(hash uint64) {
	if c.spilled[hash] > 0 {
		if c.spilled[hash]--; c.spilled[hash] == 0 {
			delete(c.spilled, hash)
		}
		return
	}
	claims := func(t *table) bool { return t.contains(hash) }
	if i := slices.IndexFunc(c.tables, claims); i >= 0 && !slices.ContainsFunc(c.tables[i+1:], claims) {
		c.tables[i].remove(c.tables[i].locate(hash))
	}
}
