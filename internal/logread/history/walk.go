// Package history walks a log's releases, for every role.
//
// A log holds each release, and after it at most one seal. [Forward] and
// [Backward] read those from the log's entries, and [ReadHead] finds the last of
// each. [Bases] and [Before] go back by the digests in the releases themselves,
// which needs no tiles. [Latest] accepts a source's newest bundle under a
// policy, and [Place] and [Within] find an older one in a log.
package history

import (
	"context"
	"fmt"
	"iter"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// An Event is one entry of a log.
type Event struct {
	public.Entry
	Leaf formats.Leaf

	// The blob of a release's leaf, or of a seal's. Both are nil for other leaves.
	Release *formats.Release
	Seal    *formats.Seal
}

// An EntryError is about one entry, or the release or seal that it names. A
// walk can go on after it. Any other error is of the tiles, and ends the walk.
type EntryError struct {
	Index int64
	Err   error
}

func (e *EntryError) Error() string { return fmt.Sprintf("entry %d of the log: %v", e.Index, e.Err) }
func (e *EntryError) Unwrap() error { return e.Err }

// Forward yields the entries of tree from index start on. It moves c past each
// once the loop's body has seen it, so the body finds what came before in c.
func Forward(ctx context.Context, blobs blob.Getter, tree *public.Tree, start int64, c *Chain) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for e, err := range events(ctx, blobs, tree.Entries(start), always) {
			if !yield(e, err) {
				return
			}
			c.pass(e)
		}
	}
}

// Backward yields the entries of tree before index end, from the last to the first.
func Backward(ctx context.Context, blobs blob.Getter, tree *public.Tree, end int64) iter.Seq2[Event, error] {
	return events(ctx, blobs, tree.Backward(end), always)
}

func always(formats.Leaf) bool { return true }

// events reads the releases and seals of entries, if they are wanted.
func events(ctx context.Context, blobs blob.Getter, entries iter.Seq2[public.Entry, error], wanted func(formats.Leaf) bool) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for entry, err := range entries {
			e := Event{Entry: entry}
			if err == nil {
				if err = e.read(ctx, blobs, wanted); err != nil {
					err = &EntryError{e.Index, err}
				}
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

func (e *Event) read(ctx context.Context, blobs blob.Getter, wanted func(formats.Leaf) bool) (err error) {
	switch e.Leaf, err = formats.ParseLeaf(e.Data); {
	case err != nil:
		return &blob.MalformedError{Ref: formats.RefOf(e.Data), Err: err}
	case !wanted(e.Leaf):
	case e.Leaf.Kind == formats.KindRelease:
		e.Release, err = blob.Parse(ctx, blobs, e.Leaf.Ref, formats.ParseRelease)
	case e.Leaf.Kind == formats.KindSeal:
		e.Seal, err = blob.Parse(ctx, blobs, e.Leaf.Ref, formats.ParseSeal)
	}
	return err
}
