package clubcard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
)

const (
	maxRank = 32

	// tail is how many free bits, at least, follow the last block of an
	// approximate column. Without them a block with no free slot would have
	// only the zero solution, which rejects nothing.
	tail = 32
)

// A layer is one clubcard under construction: the full filter or the delta.
type layer struct {
	filter Filter
	drafts []draft  // one for each block of the filter
	sifted []column // a copy of the approximate columns that the records speak of
}

// A draft is what a block is made from.
type draft struct {
	revoked *keySet // the keys that must read revoked
	members *keySet
	rest    uint64  // about how many keys are not members
	others  *sample // the keys that pass the approximate columns and are not members
	record  *record // nil if the block's parts were not sifted

	approx, exact *ribbon // nil if the block has no part in those columns
}

func newLayer(u *filter.Universe) *layer {
	l := &layer{filter: Filter{logs: u.Logs, blocks: make([]block, len(u.Blocks))}, drafts: make([]draft, len(u.Blocks))}
	for i := range u.Blocks {
		l.filter.blocks[i].issuer = u.Blocks[i].Issuer
	}
	return l
}

// plan chooses the members and the rank of block i. all is the block's revoked
// keys, which for a delta are more than the draft's.
func (l *layer) plan(i int, all *keySet, good *census) {
	b, d := &l.filter.blocks[i], &l.drafts[i]
	revoked := uint64(len(d.revoked.keys))
	rest := good.count + uint64(len(all.keys)) - revoked
	d.members = d.revoked
	if good.complete && 2*rest < revoked {
		keys := slices.Clone(good.keys)
		for _, k := range all.keys {
			if !d.revoked.has(&k) {
				keys = append(keys, k)
			}
		}
		b.inverted, d.members, rest = true, newKeySet(keys), revoked
	}
	b.rank, d.rest = rank(uint64(len(d.members.keys)), rest), rest
}

// rank returns the number of approximate columns that makes a block smallest.
// Each costs a bit for every member, and halves the bits spent on the others.
func rank(members, others uint64) uint8 {
	if members == 0 || others < members {
		return 0
	}
	return uint8(min(bits.Len64(others/members)-1, maxRank))
}

// solveApprox lays out and solves the approximate columns.
func (l *layer) solveApprox(ctx context.Context) error {
	f := &l.filter
	var order []int
	for i := range f.blocks {
		if f.blocks[i].rank > 0 {
			order = append(order, i)
		} else if len(l.drafts[i].members.keys) > 0 {
			f.blocks[i].approx.m = 1 // only to say that there are members
		}
	}
	// By falling rank, so that each column spans a prefix of the blocks.
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(f.blocks[j].rank, f.blocks[i].rank) })

	var ends [maxRank]uint64
	var end uint64
	for _, i := range order {
		b := &f.blocks[i]
		var err error
		if b.approx, err = l.drafts[i].approx.allot(&end); err != nil {
			return err
		}
		for c := range b.rank {
			ends[c] = end
		}
	}
	f.approx = nil
	if len(order) > 0 {
		f.approx = make([]column, f.blocks[order[0]].rank)
	}
	return scan.Each(ctx, len(f.approx), func(_ context.Context, c int) error {
		f.approx[c] = make(column, (ends[c]+tail+63)/64)
		for word := range f.approx[c] {
			f.approx[c][word] = mix(uint64(c)<<32 | uint64(word))
		}
		for _, i := range slices.Backward(order) {
			if b := &f.blocks[i]; int(b.rank) > c {
				l.drafts[i].approx.solve(f.approx[c], b.approx.offset)
			}
		}
		return nil
	})
}

// solveExact lays out and solves the exact column, whose free bits are 0.
func (l *layer) solveExact() (err error) {
	f := &l.filter
	var end uint64
	for i, d := range l.drafts {
		if d.exact != nil {
			if f.blocks[i].exact, err = d.exact.allot(&end); err != nil {
				return err
			}
		}
	}
	f.exact = make(column, (end+63)/64)
	for i, d := range slices.Backward(l.drafts) {
		if d.exact != nil {
			d.exact.solve(f.exact, f.blocks[i].exact.offset)
		}
	}
	return nil
}

// allot returns the band of r if it is placed at *end, and moves *end past it.
func (r *ribbon) allot(end *uint64) (band, error) {
	b := band{m: r.m, offset: uint32(*end)}
	if *end += uint64(len(r.slots)); *end > math.MaxUint32 {
		return band{}, errors.New("too many revocations for one clubcard")
	}
	return b, nil
}

// eliminateApprox prepares block i for solveApprox.
func (l *layer) eliminateApprox(ctx context.Context, i int) (err error) {
	if d := &l.drafts[i]; l.filter.blocks[i].rank > 0 {
		d.approx, err = newRibbon(ctx, d.members.keys, nil)
	}
	return l.blame(i, err)
}

// eliminateExact prepares block i for solveExact.
func (l *layer) eliminateExact(ctx context.Context, i int) (err error) {
	if d := &l.drafts[i]; len(d.members.keys) > 0 {
		others := d.others.keys
		d.others = nil
		d.exact, err = newRibbon(ctx, d.members.keys, others)
	}
	return l.blame(i, err)
}

func (l *layer) blame(i int, err error) error {
	if err != nil {
		return fmt.Errorf("issuer %v: %w", l.filter.blocks[i].issuer, err)
	}
	return nil
}
