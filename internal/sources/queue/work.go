package queue

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

const (
	heartbeat = lease / 5

	// rest is the pause after a failure. Without it a worker that fails at once
	// would take every task from those that do not.
	rest = 2 * time.Second
)

// A Handler does a task, which may have been done before. Its result is sent
// even with an error, so it should tell of the failure. The context ends when
// nobody wants the result any more.
type Handler func(ctx context.Context, task []byte) (result []byte, err error)

// Work does tasks, so many at once, until ctx ends. It logs each failure and
// carries on. What it has not finished goes to other workers.
func (q *Queue) Work(ctx context.Context, jobs int, handle Handler, logger *slog.Logger) {
	var wg sync.WaitGroup
	for range jobs {
		wg.Go(func() {
			var last string // so that an outage is logged once
			for ctx.Err() == nil {
				err := q.workOnce(ctx, handle)
				if err == nil || ctx.Err() != nil {
					last = ""
					continue
				}
				if err = q.repair(ctx, err); err.Error() != last {
					last = err.Error()
					logger.Warn("could not work", "error", err)
				}
				_ = durable.Sleep(ctx, rest)
			}
		})
	}
	wg.Wait()
	_ = q.conn.FlushTimeout(tidyTimeout)
}

// workOnce waits a while for a task, and does it.
func (q *Queue) workOnce(ctx context.Context, handle Handler) error {
	waiting, cancel := context.WithTimeout(ctx, lease)
	defer cancel()
	m, err := q.consumer.Next(jetstream.FetchContext(waiting))
	if errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded) {
		return nil
	} else if err != nil {
		return err
	}
	id := strings.TrimPrefix(m.Subject(), taskPrefix)
	if !q.tell(id, "") {
		return m.Ack()
	}

	wanted, unwanted := context.WithCancel(ctx)
	defer unwanted()
	go func() {
		defer unwanted()
		for durable.Sleep(wanted, heartbeat) == nil && q.tell(id, "") {
			_ = m.InProgress()
		}
	}()
	result, failure := handle(wanted, m.Data())
	switch {
	case ctx.Err() != nil:
		return m.Nak()
	case wanted.Err() != nil:
		return m.Ack()
	}
	if err := q.deliver(context.WithoutCancel(ctx), id, result); err != nil {
		return errors.Join(err, m.Nak())
	}
	return errors.Join(failure, m.Ack())
}

// deliver stores a result. It is not interrupted, which would leave a part behind.
func (q *Queue) deliver(ctx context.Context, id string, result []byte) error {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	if _, err := q.results.PutBytes(ctx, id, result); err != nil {
		return err
	}
	if !q.tell(id, finished) {
		q.removeResult(ctx, id)
	}
	return nil
}

// tell sends a word to a task's owner, and returns false if it is surely gone.
func (q *Queue) tell(id, word string) bool {
	_, err := q.conn.Request(ownerPrefix+id, []byte(word), heartbeat)
	return !errors.Is(err, nats.ErrNoResponders)
}
