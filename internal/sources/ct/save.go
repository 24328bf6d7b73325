package ct

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// save verifies the next entries, and adds those that can be parsed to the spool.
func (f *follower) save(ctx context.Context, leaves []leaf) error {
	if len(leaves) == 0 {
		return nil
	}
	r := *f.reading
	r.Stuck = ""
	edge := frontierOf(&r)
	for i, l := range leaves {
		if l.err == nil {
			continue
		}
		// The log is blamed only for an entry that it has really committed to.
		for _, l := range leaves[:i+1] {
			edge.append(l.hash)
		}
		if _, err := f.prove(ctx, edge.tree(), f.head); err != nil {
			return fmt.Errorf("verifying entries %d to %d: %w", r.End, edge.size, err)
		}
		r.Stuck = oneLine(l.err.Error())
		if err := f.extend(ctx, r, leaves[:i], subtreesOf(r.End, leaves[:i])); err != nil {
			return err
		}
		return fmt.Errorf("%w: entry %d: %s", ErrStuck, f.next(), r.Stuck)
	}
	return f.extend(ctx, r, leaves, subtreesOf(r.End, leaves))
}

// extend adds parsed entries and their subtrees to r, verifies the result against
// the head, and saves it as a segment.
func (f *follower) extend(ctx context.Context, r formats.Reading, leaves []leaf, subtrees []formats.Digest) (err error) {
	edge := frontierOf(&r)
	before := edge.tree()
	for i, l := range leaves {
		if i == 0 && r.End == r.Start {
			r.Earliest = l.Millis
		}
		r.Earliest, r.Latest = min(r.Earliest, l.Millis), max(r.Latest, l.Millis)
	}
	for i, level := range subtreeLevels(r.End, r.End+uint64(len(leaves))) {
		edge.appendSubtree(level, subtrees[i])
	}
	r.End, r.Frontier, r.Head = edge.size, edge.hashes, f.head
	if r.Proof, err = f.prove(ctx, edge.tree(), f.head); err != nil {
		return fmt.Errorf("verifying entries %d to %d: %w", before.Size, edge.size, err)
	}
	seg := newSegment(before, f.log.describe(r), leaves)
	path := filepath.Join(f.dir, seg.name())
	if err := durable.Write(path, seg.marshal(), 0o644); err != nil {
		return err
	}
	// Another follower may have caught a worker, and emptied the spool, just before.
	if f.workers != nil {
		if err := f.spool.distrusted(); err != nil {
			return errors.Join(err, removeFile(path))
		}
	}
	f.reading = seg.reading
	f.progress()
	return nil
}

// prove returns a verified proof that t begins the tree of a signed head.
func (f *follower) prove(ctx context.Context, t ctclaim.Tree, head formats.TreeHead) (proof []formats.Digest, err error) {
	if ctclaim.NeedsProof(t.Size, head.Size) {
		if proof, err = f.remote.proof(ctx, t.Size, head.Size); err != nil {
			return nil, err
		}
	}
	return proof, ctclaim.CheckPrefix(t, ctclaim.TreeOf(head), proof)
}
