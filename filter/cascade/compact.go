package cascade

import "github.com/limelite-pki/limelite/internal/filterkit/sizing"

// maxSearch is the most keys for which smallest tries several sizes. Above it,
// chance moves the result too little to repay the time.
const maxSearch = 1 << 20

// smallest returns the shape for a layer below the first that promises the
// smallest file. Sizes near the ideal differ by chance, and because h mod m is
// uneven when m is close to the range of h; so it tries 17 of them.
func smallest(h *hasher, held, others class, offset uint) shape {
	ideal := shapeOf(sizing.Load{Held: held.count, Others: others.count}.Shape(0))
	if ideal.k != 1 || held.count+others.count > maxSearch {
		return ideal
	}
	inside, outside := held.words(h, offset), others.words(h, offset)
	var best shape
	var bestCost uint64
	for step := range uint64(17) {
		l := newLayer(shape{m: sizing.WholeBytes(uint64(ideal.m) * (24 + step) / 32), k: 1})
		mask := lowBytes(l.width())
		for _, w := range inside {
			l.set(w & mask % l.m)
		}
		// In eighths of a bit. A key let through costs 2/ln 2 bits below.
		cost := 8 * uint64(l.m)
		for _, w := range outside {
			i := w & mask % l.m
			cost += 23 * uint64(l.bits[i/8]>>(i%8)&1)
		}
		if step == 0 || cost < bestCost {
			best, bestCost = l.shape, cost
		}
	}
	return best
}

// words returns the four bytes at offset in each key's stream, which hold its
// first probe for a layer of any size.
func (c class) words(h *hasher, offset uint) []uint32 {
	words := make([]uint32, 0, c.count)
	for s := range c.streams(h, offset) {
		words = append(words, s.next(4))
	}
	return words
}
