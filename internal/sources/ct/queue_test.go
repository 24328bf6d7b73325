package ct_test

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A memoryQueue gives each task straight to a function.
type memoryQueue struct {
	serve func(ctx context.Context, d delivery) ([]byte, error)

	mu        sync.Mutex
	attempts  map[uint64]int // by the range's start
	out, most int            // tasks that are neither answered nor withdrawn
	warnings  string
}

type delivery struct {
	task    []byte
	start   uint64
	attempt int // from 1
}

func (q *memoryQueue) Do(ctx context.Context, task []byte) ([]byte, error) {
	d := delivery{task: task, start: binary.BigEndian.Uint64(unpack(taskSections, task)["range"])}
	q.mu.Lock()
	q.out++
	q.attempts[d.start]++
	d.attempt, q.most = q.attempts[d.start], max(q.most, q.out)
	q.mu.Unlock()
	defer func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.out--
	}()
	return q.serve(ctx, d)
}

// useWorkers makes the world's spool read through a queue.
func (w *world) useWorkers(serve func(ctx context.Context, d delivery) ([]byte, error)) *memoryQueue {
	q := &memoryQueue{serve: serve, attempts: map[uint64]int{}}
	w.spool.Workers = &ct.Workers{Queue: q, Window: 4, Warn: func(err error) { q.warnings += err.Error() + "\n" }}
	w.Cleanup(func() {
		if q.out != 0 || q.most > 4 {
			w.Errorf("%d tasks were left in the queue, which had up to %d", q.out, q.most)
		}
	})
	return q
}

// work is an honest worker.
func (w *world) work(ctx context.Context, d delivery) ([]byte, error) {
	result, _ := ct.Worker{Name: "alice", Client: w.client}.Do(ctx, d.task)
	return result, nil
}

// hang is a worker that never answers.
func hang(ctx context.Context, _ delivery) ([]byte, error) {
	<-ctx.Done()
	return nil, errors.New("nobody answered")
}

// alone holds the log's head still, and returns a check that the world's spool
// has the very files that reading without workers gives.
func (w *world) alone() (check func()) {
	w.server.Set(cttest.Faults{Stale: 1})
	spool := ct.Spool{Dir: w.TempDir(), SegmentSize: w.spool.SegmentSize}
	_, _ = spool.Follow(w.Context(), w.client, w.log, w.logged, nil)
	w.server.Requests()
	files := func(s ct.Spool) map[string]formats.Digest {
		named := map[string]formats.Digest{}
		for path, digest := range st.Snapshot(w, s.Dir) {
			named[filepath.Base(path)] = digest
		}
		return named
	}
	return func() {
		w.Helper()
		if got, want := files(w.spool), files(spool); !maps.Equal(got, want) || len(want) < 3 {
			w.Fatalf("with workers the spool has\n%v\nand without\n%v", got, want)
		}
	}
}

// Each is a format and its sections.
const (
	taskSections   = "ct-task protocol url range"
	resultSections = "ct-result task worker failure subtrees issuers entries"
)

func unpack(layout string, data []byte) map[string][]byte {
	names, parts := strings.Fields(layout), map[string][]byte{}
	r := envelope.NewReader(names[0], data)
	for _, name := range names[1:] {
		parts[name] = r.Next(name)
	}
	return parts
}

func pack(layout string, parts map[string][]byte) []byte {
	names := strings.Fields(layout)
	w := envelope.NewWriter(names[0])
	for _, name := range names[1:] {
		w.Add(name, parts[name])
	}
	return w.Finish()
}

// edit returns a function that changes one section of a result, and keeps its
// checksum right.
func edit(section string, change func([]byte) []byte) func([]byte) []byte {
	return func(result []byte) []byte {
		parts := unpack(resultSections, result)
		parts[section] = change(parts[section])
		return pack(resultSections, parts)
	}
}

func flipLast(b []byte) []byte {
	b[len(b)-1] ^= 1
	return b
}
