package cosign

import (
	"cmp"
	"context"
	"slices"

	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A CA may have more certificates than fit in memory, so its lists are streamed.
// No rule can object to a certificate that the records, the log and every filter
// all call unrevoked. Such rows are nearly all, and only the others are held.

// defaultBatch is how many rows are screened at once, and how many may be in doubt.
const defaultBatch = 1 << 18

// readLists brings into b each row that is revoked or is about a serial that b
// wants, and each that a filter calls revoked. So it does a row with a notBefore,
// which only a CSV gives: that may show a revoked row of another list to be covered.
func (c *issuerCheck) readLists(ctx context.Context, b *book, lists []files.List) error {
	// With the oldest first, a row that is passed over never outranks one that is held.
	slices.SortStableFunc(lists, func(k, l files.List) int { return k.Modified.Compare(l.Modified) })
	limit := cmp.Or(c.batch, defaultBatch)
	var plain, doubted []record
	for _, l := range lists {
		for e, err := range l.Entries {
			if err != nil {
				return err
			}
			row := listedRecord(e, l.Modified)
			expired := row.expiredBy(c.Release.Time)
			if !expired {
				c.certificates++
			}
			if b.wants(row.serial) || !expired && (row.status == revoked || !row.notBefore.IsZero()) {
				b.addRow(row)
			} else if !expired {
				plain = append(plain, row)
			}
			if len(plain) < limit {
				continue
			}
			doubted, plain = append(doubted, c.screen(plain)...), plain[:0]
			if err := ctx.Err(); err != nil {
				return err
			}
			if len(doubted) >= limit {
				if err := c.settle(ctx, b.standing(doubted)); err != nil {
					return err
				}
				doubted = nil
			}
		}
	}
	for _, row := range b.standing(append(doubted, c.screen(plain)...)) {
		b.addRow(row)
	}
	return nil
}

// screen returns the rows that some filter calls revoked. Most of those are
// outside that filter's universe, where it answers at random.
func (c *issuerCheck) screen(rows []record) []record {
	pieces := slices.Collect(slices.Chunk(rows, 4096))
	return slices.Concat(parallel.Map(pieces, func(piece []record) (found []record) {
		var serial []byte
		for i := range piece {
			serial = append(serial[:0], piece[i].serial...)
			if slices.ContainsFunc(c.paths, func(p path) bool { return p.Suspects(c.now.Issuer, serial) }) {
				found = append(found, piece[i])
			}
		}
		return found
	})...)
}

// settle checks rows ahead of the rest, to be rid of them. It refuses at once if
// there is a fault, since a false filter can put every row in doubt.
func (c *issuerCheck) settle(ctx context.Context, rows []record) error {
	if err := c.findInShards(ctx, rows); err != nil {
		return err
	}
	if err := c.checkRecords(ctx, rows); err != nil {
		return err
	}
	return c.verdict()
}
