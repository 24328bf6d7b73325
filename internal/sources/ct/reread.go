package ct

import (
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// Reread reads the entries of a true Reading from start and before end, and
// calls use with each once it is verified against the Reading's head. An entry
// for a final certificate has only its timestamp.
func Reread(ctx context.Context, client *fetch.Client, r *formats.Reading, start, end uint64, use func(index uint64, e Entry) error) (err error) {
	f := &follower{log: LogOf(r), head: r.Head}
	f.remote = newRemote(client, f.log)
	var edge frontier
	if start > 0 && start < end {
		if edge, err = f.remote.frontier(ctx, start, r.Head.Size); err != nil {
			return fmt.Errorf("CT log %s: finding entry %d: %w", f.log, start, err)
		}
	}
	for start < end {
		leaves, err := f.download(ctx, start, min(end, start+defaultSegmentSize))
		if err == nil {
			for _, l := range leaves {
				edge.append(l.hash)
			}
			_, err = f.prove(ctx, edge.tree(), r.Head)
		}
		for i := 0; err == nil && i < len(leaves); i++ {
			if err = leaves[i].err; err == nil {
				err = use(start, leaves[i].Entry)
				start++
			}
		}
		if err != nil {
			return fmt.Errorf("CT log %s: entry %d: %w", f.log, start, err)
		}
	}
	return nil
}
