package ct

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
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
// See also [ErrFork], [ErrStuck] and [ErrFalseResult].
//
// Progress, if not nil, is told how many of this call's entries are saved.
func (s Spool) Follow(ctx context.Context, client *fetch.Client, log Log, logged *formats.Reading, progress func(done, total int64)) (Backlog, error) {
	f := &follower{
		spool: s, log: log, dir: s.folder(log.ID()), remote: newRemote(client, log),
		segmentSize: cmp.Or(s.SegmentSize, defaultSegmentSize), report: progress, reading: logged,
	}
	if progress == nil {
		f.report = func(_, _ int64) {}
	}
	distrust := s.distrusted()
	if distrust == nil {
		f.workers = s.Workers
	}
	err := f.run(ctx)
	if errors.Is(err, ErrFalseResult) {
		distrust, f.workers, f.reading = cmp.Or(s.distrusted(), err), nil, logged
		err = f.run(ctx)
	}
	if distrust != nil && errors.Is(err, ctx.Err()) && !errors.Is(err, ErrFork) {
		err = nil // running out of time is routine, and must not hide this
	}
	err = errors.Join(distrust, err)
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
	spool       Spool
	workers     *Workers // nil if it reads alone
	log         Log
	dir         string
	remote      remote
	segmentSize uint64
	report      func(done, total int64)
	progress    func() // reports where the reading stands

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

func (f *follower) run(ctx context.Context) error {
	unlock, err := durable.Lock(ctx, filepath.Join(f.dir, "lock"))
	if err != nil {
		return err
	}
	defer unlock()
	f.progress = func() {}
	batch, err := f.spool.pending(f.log, f.reading)
	if err != nil {
		return err
	}
	if f.reading = batch.Reading; batch.Forked != nil {
		return batch.Forked
	}
	durable.Sweep(f.dir)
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
		r := *f.reading
		r.Stuck = ""
		return f.extend(ctx, r, nil, nil)
	}
	f.progress = func() { f.report(int64(f.next()-first), int64(goal-first)) }
	f.progress()
	for f.next() < goal {
		// A log that is stuck will most likely stay so, and is not worth queueing.
		if f.workers != nil && f.reading.Stuck == "" {
			return f.delegate(ctx, lingering, goal)
		}
		if err := f.read(ctx, lingering, f.segmentEnd(f.next(), goal)); err != nil {
			return err
		}
	}
	return nil
}

// segmentEnd returns where the segment that begins at start ends.
func (f *follower) segmentEnd(start, goal uint64) uint64 {
	return min(goal, start-start%f.segmentSize+f.segmentSize)
}

// read saves the entries before end or, with an error, as many as it got.
func (f *follower) read(ctx, lingering context.Context, end uint64) error {
	leaves, err := f.download(ctx, f.next(), end)
	return errors.Join(err, f.save(lingering, leaves))
}

// updateHead sets f.head to the log's present head or, if a cache has served an
// older one, to the reading's.
func (f *follower) updateHead(ctx context.Context) error {
	head, err := f.remote.head(ctx)
	if err != nil {
		return err
	}
	if err := ctclaim.VerifyHead(f.log.Key, head); err != nil {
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
	return f.extend(ctx, formats.Reading{Start: before.size, End: before.size, Frontier: before.hashes}, nil, nil)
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
