package pki

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"slices"
)

// A Shelf parses the CRLs of one issuer, and holds only once the entries that
// they repeat. A release keeps a week of replaced CRLs, and each is nearly all
// in the next. The zero value is empty. It is not safe for concurrent use.
type Shelf struct {
	stock   [][]byte // stretches of whole entries
	indexed int      // how many of them are in index
	index   map[uint64]place
	seed    maphash.Seed // decides what is shared after a collision, and nothing else
}

// A place is where an entry starts in a shelf's stock.
type place struct{ stock, start uint32 }

// A run is some entries that follow each other in the stock.
type run struct {
	place
	end uint32
}

// A folded holds the encoding of a CRL whose entries are on a shelf.
type folded struct {
	before, after []byte // the entries
	size          int    // of the whole encoding
	stock         [][]byte
	runs          []byte // the stock, start and length of each, as uvarints
}

// ParseCRL is like the function [ParseCRL]. The result may point into the bytes
// of the earlier CRLs, and need not point into der.
func (s *Shelf) ParseCRL(der []byte) (*CRL, error) {
	c, err := ParseCRL(der)
	if err != nil || c.defect != "" || len(c.list) == 0 {
		return c, err
	}
	runs, novel, ok := s.match(c.list)
	if !ok {
		s.stock = append(s.stock, c.list)
		return c, nil
	}
	s.stock = append(s.stock, bytes.Clone(novel))
	c.fold(runs, slices.Clip(s.stock))
	return c, nil
}

// match spells a list of entries as runs of the stock, to which novel must be
// added. It fails if over half of the list is novel.
func (s *Shelf) match(list []byte) (runs []run, novel []byte, ok bool) {
	if len(s.stock) == 0 {
		return nil, nil, false
	}
	s.catchUp()
	has := func(p place, entry []byte) bool {
		return int(p.stock) < len(s.stock) && bytes.HasPrefix(s.stock[p.stock][p.start:], entry)
	}
	var next place // where the last run would go on
	for r := (reader{rest: list}); r.more(); {
		entry, at := r.sequence(), next
		if !has(at, entry) {
			at = s.index[maphash.Bytes(s.seed, entry)]
			if !has(at, entry) {
				at, novel = place{uint32(len(s.stock)), uint32(len(novel))}, append(novel, entry...)
			}
		}
		if len(novel) > len(list)/2 {
			return nil, nil, false
		}
		if at != next || runs == nil {
			runs = append(runs, run{place: at})
		}
		next = place{at.stock, at.start + uint32(len(entry))}
		runs[len(runs)-1].end = next.start
	}
	return runs, novel, true
}

// catchUp indexes the stock. An issuer with one CRL never needs that.
func (s *Shelf) catchUp() {
	if s.index == nil {
		s.index, s.seed = map[uint64]place{}, maphash.MakeSeed()
	}
	for ; s.indexed < len(s.stock); s.indexed++ {
		list := s.stock[s.indexed]
		for r := (reader{rest: list}); r.more(); {
			at := place{uint32(s.indexed), uint32(len(list) - len(r.rest))}
			s.index[maphash.Bytes(s.seed, r.sequence())] = at
		}
	}
}

// fold lets go of c's encoding, whose entries are the runs.
func (c *CRL) fold(runs []run, stock [][]byte) {
	c.Digest()
	f := &folded{
		before: bytes.Clone(c.der[:c.listAt]), after: bytes.Clone(c.der[c.listAt+len(c.list):]),
		size: len(c.der), stock: stock,
	}
	for _, r := range runs {
		for _, n := range [...]uint32{r.stock, r.start, r.end - r.start} {
			f.runs = binary.AppendUvarint(f.runs, uint64(n))
		}
	}
	c.der, c.list, c.message, c.folded = nil, nil, nil, f
	c.restore = func() []byte {
		outer := open(f.unfold(), tagSequence)
		return outer.sequence()
	}
}

// stretches yields the entries, many at a time.
func (f *folded) stretches() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := f.runs; len(rest) > 0; {
			var fields [3]uint64
			for i := range fields {
				n, size := binary.Uvarint(rest)
				fields[i], rest = n, rest[size:]
			}
			if !yield(f.stock[fields[0]][fields[1]:][:fields[2]]) {
				return
			}
		}
	}
}

func (f *folded) unfold() []byte {
	der := append(make([]byte, 0, f.size), f.before...)
	for stretch := range f.stretches() {
		der = append(der, stretch...)
	}
	return append(der, f.after...)
}
