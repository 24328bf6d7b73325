package cascade

import (
	"iter"

	"github.com/limelite-pki/limelite/filter"
)

// A group is distinct serials of one issuer.
type group struct {
	issuer  filter.Issuer
	serials filter.Serials
}

// A class is the revoked keys, or the good keys, that match every layer so far.
type class struct {
	groups []group
	count  uint64
}

func (c *class) add(issuer filter.Issuer, s *set) {
	if s.count > 0 {
		c.groups = append(c.groups, group{issuer, s.serials})
		c.count += uint64(s.count)
	}
}

// streams yields the stream of each key, standing at byte offset.
func (c class) streams(h *hasher, offset uint) iter.Seq[*stream] {
	return func(yield func(*stream) bool) {
		for _, g := range c.groups {
			for s := range h.streams(g.issuer, g.serials, offset) {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// matching returns the keys that match a layer whose probes start at offset.
func (c class) matching(h *hasher, l *layer, offset uint) class {
	var out class
	for _, g := range c.groups {
		var kept filter.Serials
		for s := range h.streams(g.issuer, g.serials, offset) {
			if l.matches(s) {
				kept = kept.Append(s.key.serial)
				out.count++
			}
		}
		if kept != nil {
			out.groups = append(out.groups, group{g.issuer, kept})
		}
	}
	return out
}
