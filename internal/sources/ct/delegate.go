package ct

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A Queue takes tasks to workers, each of which calls [Worker.Do].
type Queue interface {
	// Do returns one worker's result, which is not yet checked in any way. Once
	// ctx ends it withdraws the task and returns within two seconds. It is safe
	// for concurrent use.
	Do(ctx context.Context, task []byte) (result []byte, err error)
}

// Workers read the ranges of a log in a follower's place. Whatever they fail to
// give, the follower reads itself, so only it ever blames a log.
//
// Their hashes are verified. That their entries are what those hashes stand for
// is their word, of which a sample is checked. See [ErrFalseResult].
type Workers struct {
	Queue Queue

	// Window is how many ranges of one log are out at once: 8 by default.
	Window int

	// Patience is how long to wait for the range that is next: 2 minutes by
	// default, and at most half the time that a call of Follow has.
	Patience time.Duration

	// Warn, if not nil, is told at the end of a read how the workers fell short.
	Warn func(error)
}

const (
	// attempts is how often a range is queued if its results are of no use.
	attempts = 2

	// sampleSize is how many entries of each result the follower reads too: one
	// tile, or one request to most RFC 6962 logs.
	sampleSize = tileWidth
)

// A job is a range that is out with the workers.
type job struct {
	task
	cancel context.CancelFunc
	done   chan struct{}

	// One of these is set before done is closed.
	result *result
	err    error
}

func (j *job) run(ctx context.Context, q Queue) {
	defer close(j.done)
	for range attempts {
		data, err := q.Do(ctx, j.marshal())
		if err == nil {
			j.result, err = parseResult(data, j.task)
		}
		if j.err = err; err == nil || ctx.Err() != nil {
			return
		}
	}
}

func (j *job) answered() bool {
	select {
	case <-j.done:
		return j.result != nil
	default:
		return false
	}
}

// wait ends the job within the given time, and reports whether that ran out.
func (j *job) wait(patience time.Duration) (late bool) {
	timer := time.AfterFunc(patience, j.cancel)
	<-j.done
	j.cancel()
	return !timer.Stop() && j.result == nil
}

// delegate reads up to goal through the workers. It saves the very segments that
// reading alone would, in the same order.
func (f *follower) delegate(ctx, lingering context.Context, goal uint64) error {
	patience := cmp.Or(f.workers.Patience, 2*time.Minute)
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline)/2)
	}
	var running sync.WaitGroup
	defer running.Wait()
	queued, withdraw := context.WithCancel(ctx)
	defer withdraw()

	var missed int
	var firstMiss error
	defer func() {
		if missed > 0 && f.workers.Warn != nil {
			f.workers.Warn(fmt.Errorf("CT log %s: the workers left %d of its ranges to the publisher: %w", f.log, missed, firstMiss))
		}
	}()

	var jobs []*job
	var absent bool // the workers were waited for in vain, and have not answered since
	for next := f.next(); f.next() < goal; jobs = slices.Delete(jobs, 0, 1) {
		for ; next < goal && len(jobs) < cmp.Or(f.workers.Window, 8); next = f.segmentEnd(next, goal) {
			ctx, cancel := context.WithCancel(queued)
			j := &job{task: task{f.log.Protocol, f.log.URL, next, f.segmentEnd(next, goal), f.head.Size}, cancel: cancel, done: make(chan struct{})}
			running.Go(func() { j.run(ctx, f.workers.Queue) })
			jobs = append(jobs, j)
		}
		j := jobs[0]
		if absent = absent && !slices.ContainsFunc(jobs, (*job).answered); absent {
			j.wait(0)
		} else {
			absent = j.wait(patience)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		miss, err := f.take(ctx, lingering, j)
		if miss != nil {
			missed, firstMiss = missed+1, cmp.Or(firstMiss, miss)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// take saves a job's range: from its result if that passes, and else from the
// log, in which case miss says why.
func (f *follower) take(ctx, lingering context.Context, j *job) (miss, err error) {
	if j.result == nil {
		return j.err, f.read(ctx, lingering, j.end)
	}
	theirs := j.result.leaves(j.end - j.start)

	// The sample is drawn only now, so a worker cannot know it.
	from := j.start + rand.N(j.end-j.start)
	from -= from % sampleSize
	from, to := max(from, j.start), min(from+sampleSize, j.end)
	sample, err := f.download(ctx, from, to)
	if err != nil {
		return nil, err
	}
	if sameEntries(theirs[from-j.start:to-j.start], sample) {
		if err := f.extend(lingering, *f.reading, theirs, j.result.subtrees); !errors.Is(err, ctclaim.ErrProof) {
			return nil, err
		}
	}

	// The log may have garbled a reply to either. The worker is to blame only if
	// it hashed the same bytes as are read here, and reported something else.
	miss = fmt.Errorf("worker %s and the log disagree on entries %d to %d", j.result.worker, j.start, j.end)
	ours, err := f.download(ctx, j.start, j.end)
	if err == nil && slices.Equal(subtreesOf(j.start, ours), j.result.subtrees) && !sameEntries(theirs, ours) {
		return miss, f.spool.distrust(fmt.Sprintf("worker %s, entries %d to %d of CT log %s", j.result.worker, j.start, j.end, f.log))
	}
	return miss, errors.Join(err, f.save(lingering, ours))
}
