package history

import (
	"context"
	"fmt"
	"iter"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
)

// Bases yields r and then each sealed release before it, as long as its number
// is above after.
func Bases(ctx context.Context, blobs blob.Getter, r *formats.Release, after uint64) iter.Seq2[*formats.Release, error] {
	return back(ctx, blobs, r, after, func(r *formats.Release) (uint64, formats.Ref) { return r.BaseNumber, r.Base })
}

// Before is like Bases, but yields the releases that were never sealed too.
func Before(ctx context.Context, blobs blob.Getter, r *formats.Release, after uint64) iter.Seq2[*formats.Release, error] {
	return back(ctx, blobs, r, after, func(r *formats.Release) (uint64, formats.Ref) { return r.Number - 1, r.Previous })
}

// back follows a link from r, which may be nil. It reads no release that it will not yield.
func back(ctx context.Context, blobs blob.Getter, r *formats.Release, after uint64, link func(*formats.Release) (uint64, formats.Ref)) iter.Seq2[*formats.Release, error] {
	return func(yield func(*formats.Release, error) bool) {
		for at := r; at != nil && at.Number > after && yield(at, nil); {
			number, ref := link(at)
			if number <= after {
				return
			}
			older, err := blob.Parse(ctx, blobs, ref, formats.ParseRelease)
			if err == nil && older.Number != number {
				err = fmt.Errorf("release %d misnumbers an earlier one: it names release %d as number %d", at.Number, older.Number, number)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			at = older
		}
	}
}
