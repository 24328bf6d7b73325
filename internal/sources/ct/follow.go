package ct

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

const (
	defaultSegmentSize = 1 << 14

	// parallelPages is how many pages of one log are asked for at once.
	parallelPages = 4

	// grace is how long after its context ends a follower may take to verify
	// what it has. Without it a log too slow to fill a segment would never advance.
	grace = 2 * time.Second
)

// ErrStuck is the error for a log whose next entry cannot be parsed.
var ErrStuck = errors.New("coverage stops short of an entry that cannot be parsed")

// Follow reads a log up to its present head, from where the spool's segments
// after logged end. Logged is nil for a log that no release has read. If another
// follower has the log, Follow waits for it.
//
// Whatever the error, the spool keeps all that was verified and the Backlog says
// what is left. When ctx ends Follow returns its error within two seconds.
// See also [ErrFork] and [ErrStuck].
//
// Progress, if not nil, is told how many of this call's entries are saved.
func (s Spool) Follow(ctx context.Context, client *fetch.Client, log Log, logged *formats.Reading, progress func(done, total int64)) (Backlog, error) {
	f := &follower{
		log: log, dir: s.folder(log.ID()), remote: newRemote(client, log),
		segmentSize: cmp.Or(s.SegmentSize, defaultSegmentSize), progress: progress, reading: logged,
	}
	if progress == nil {
		f.progress = func(_, _ int64) {}
	}
	err := f.run(ctx, s)
	backlog := BacklogOf(f.reading)
	if end := f.goal(); f.head.Signature != nil {
		backlog.Left = int64(end - min(end, f.next()))
	}
	if errors.Is(err, ErrFork) {
		backlog.Covered = time.Time{}
	}
	if err != nil {
		return backlog, fmt.Errorf("CT log %s: %w", log, err)
	}
	return backlog, nil
}

// A follower is one call of Follow.
type follower struct {
	log         Log
	dir         string
	remote      remote
	segmentSize uint64
	progress    func(done, total int64)

	reading *formats.Reading // after the last segment; nil before the first
	head    formats.TreeHead // verified, and no older than the reading's
}

// next returns the index of the first entry that is not read.
func (f *follower) next() uint64 {
	if f.reading == nil {
		return f.log.Start
	}
	return f.reading.End
}

// goal returns the index at which reading ends.
func (f *follower) goal() uint64 {
	if f.log.Final != nil {
		return min(f.head.Size, f.log.Final.Size)
	}
	return f.head.Size
}

func (f *follower) run(ctx context.Context, s Spool) error {
	unlock, err := durable.Lock(ctx, filepath.Join(f.dir, "lock"))
	if err != nil {
		return err
	}
	defer unlock()
	batch, err := s.pending(f.log, f.reading)
	if err != nil {
		return err
	}
	if f.reading = batch.Reading; batch.Forked != nil {
		return batch.Forked
	}
	if err := f.sweep(); err != nil {
		return err
	}
	if err := f.updateHead(ctx); err != nil {
		return err
	}
	if f.reading == nil {
		if err := f.begin(ctx); err != nil {
			return err
		}
	}

	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })()

	first, goal := f.next(), max(f.next(), f.goal())
	if first == goal && newer(f.head, f.reading.Head) {
		return f.save(ctx, nil)
	}
	f.progress(0, int64(goal-first))
	for start := first; start < goal; start = f.next() {
		leaves, err := f.download(ctx, start, min(goal, start-start%f.segmentSize+f.segmentSize))
		if len(leaves) > 0 {
			err = errors.Join(err, f.save(lingering, leaves))
			f.progress(int64(f.next()-first), int64(goal-first))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sweep deletes the files that a killed follower left half written.
func (f *follower) sweep() error {
	names, err := os.ReadDir(f.dir)
	for _, name := range names {
		if strings.HasPrefix(name.Name(), ".tmp-") {
			err = errors.Join(err, removeFile(filepath.Join(f.dir, name.Name())))
		}
	}
	return err
}

// updateHead sets f.head to the log's present head or, if a cache has served an
// older one, to the reading's.
func (f *follower) updateHead(ctx context.Context) error {
	head, err := f.remote.head(ctx)
	if err != nil {
		return err
	}
	if err := verifyHead(f.log.Key, head); err != nil {
		return err
	}
	switch {
	case f.reading == nil:
	case newer(head, f.reading.Head):
		if err := f.checkHeads(ctx, f.reading.Head, head); err != nil {
			return err
		}
	default:
		// A server that is behind cannot prove anything of the newer head, which
		// matters only if the log has had time to sign a smaller tree since.
		err := f.checkHeads(ctx, head, f.reading.Head)
		if errors.Is(err, ErrFork) {
			return err
		} else if head.Millis > f.reading.Head.Millis {
			return fmt.Errorf("the log has shrunk from %d entries to %d: if it stays so, withdraw its coverage", f.reading.Head.Size, head.Size)
		}
		head = f.reading.Head
	}
	if final := f.log.Final; final != nil && final.Size <= head.Size {
		if _, err := f.prove(ctx, *final, head); err != nil {
			return fmt.Errorf("checking the log against its final tree head of %d entries: %w", final.Size, err)
		}
	}
	f.head = head
	return nil
}

// begin saves the empty Reading at the log's start index.
func (f *follower) begin(ctx context.Context) (err error) {
	var before frontier
	if f.log.Start > f.head.Size {
		return fmt.Errorf("the start index %d is past the log's %d entries", f.log.Start, f.head.Size)
	} else if f.log.Start > 0 {
		if before, err = f.remote.frontier(ctx, f.log.Start, f.head.Size); err != nil {
			return fmt.Errorf("finding the start index %d: %w", f.log.Start, err)
		}
	}
	return f.extend(ctx, formats.Reading{Start: before.size, End: before.size, Frontier: before.hashes}, nil)
}

// download returns the entries from start and before end or, with an error, as
// many of the first as it got.
func (f *follower) download(ctx context.Context, start, end uint64) ([]leaf, error) {
	type page struct {
		leaves []leaf
		err    error
	}
	var pages []*page
	var failed atomic.Bool
	var g errgroup.Group
	g.SetLimit(parallelPages)
	for size := f.remote.pageSize(); start < end && !failed.Load(); {
		p, from, to := new(page), start, min(end, start-start%size+size)
		g.Go(func() error {
			if p.leaves, p.err = f.remote.leaves(ctx, from, to, f.head.Size); p.err != nil {
				failed.Store(true)
			}
			return nil
		})
		pages, start = append(pages, p), to
	}
	_ = g.Wait() // each page has its own error
	var leaves []leaf
	for _, p := range pages {
		if leaves = append(leaves, p.leaves...); p.err != nil {
			return leaves, p.err
		}
	}
	return leaves, nil
}

// save verifies the next entries, and adds those that can be parsed to the spool.
func (f *follower) save(ctx context.Context, leaves []leaf) error {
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
		if err := f.extend(ctx, r, leaves[:i]); err != nil {
			return err
		}
		return fmt.Errorf("%w: entry %d: %s", ErrStuck, f.next(), r.Stuck)
	}
	return f.extend(ctx, r, leaves)
}

// extend adds parsed entries to r, verifies the result against the head, and
// saves it as a segment.
func (f *follower) extend(ctx context.Context, r formats.Reading, leaves []leaf) (err error) {
	edge := frontierOf(&r)
	before := edge.tree()
	for _, l := range leaves {
		if edge.size == r.Start {
			r.Earliest = l.Millis
		}
		r.Earliest, r.Latest = min(r.Earliest, l.Millis), max(r.Latest, l.Millis)
		edge.append(l.hash)
	}
	r.End, r.Frontier, r.Head = edge.size, edge.hashes, f.head
	if r.Proof, err = f.prove(ctx, edge.tree(), f.head); err != nil {
		return fmt.Errorf("verifying entries %d to %d: %w", before.Size, edge.size, err)
	}
	seg := newSegment(before, f.log.describe(r), leaves)
	if err := durable.Write(filepath.Join(f.dir, seg.name()), seg.marshal(), 0o644); err != nil {
		return err
	}
	f.reading = seg.reading
	return nil
}

// prove returns a verified proof that t begins the tree of a signed head.
func (f *follower) prove(ctx context.Context, t Tree, head formats.TreeHead) (proof []formats.Digest, err error) {
	if needsProof(t.Size, head.Size) {
		if proof, err = f.remote.proof(ctx, t.Size, head.Size); err != nil {
			return nil, err
		}
	}
	return proof, checkPrefix(t, treeOf(head), proof)
}
