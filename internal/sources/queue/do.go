package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// poll is the time between looks at a task of which no word has come.
	poll = 2 * time.Second

	// tidyTimeout bounds the removal of a task and its result.
	tidyTimeout = 2 * time.Second

	// finished is what a worker tells the owner once the result is stored.
	finished = "finished"
)

var errTooLarge = fmt.Errorf("a result is over the limit of %d bytes", maxResult)

// Do queues a task, and returns the result of one worker. Others may have done
// it too. It outlasts failures of workers and of the server until ctx ends, and
// then says what it was waiting for.
func (q *Queue) Do(ctx context.Context, task []byte) ([]byte, error) {
	id, ready := rand.Text(), make(chan struct{}, 1)
	owner, err := q.conn.Subscribe(ownerPrefix+id, func(m *nats.Msg) {
		if _ = m.Respond(nil); string(m.Data) == finished {
			select {
			case ready <- struct{}{}:
			default:
			}
		}
	})
	if err != nil {
		return nil, err
	}
	defer q.withdraw(ctx, id, owner)

	var trouble error
	for {
		result, err := q.look(ctx, id, task)
		if result != nil || errors.Is(err, errTooLarge) {
			return result, err
		}
		if ctx.Err() == nil {
			if trouble = err; err != nil {
				trouble = q.repair(ctx, err)
			}
		}
		select {
		case <-ready:
		case <-time.After(poll):
		case <-ctx.Done():
			if trouble != nil {
				return nil, trouble
			}
			return nil, errors.New("no worker answered in time")
		}
	}
}

// look returns the result, if there is one, and otherwise sees to it that the
// task is queued.
func (q *Queue) look(ctx context.Context, id string, task []byte) ([]byte, error) {
	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	// A worker stores the result before it gives up the task, so look in the other order.
	_, err := q.tasks.GetLastMsgForSubject(call, taskPrefix+id)
	queued := err == nil
	if !queued && !errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, err
	}
	switch info, err := q.results.GetInfo(call, id); {
	case err == nil && info.Size > maxResult:
		return nil, errTooLarge
	case err == nil:
		return q.fetch(ctx, id)
	case !errors.Is(err, jetstream.ErrObjectNotFound):
		return nil, err
	case queued:
		return nil, nil
	}
	_, err = q.js.Publish(call, taskPrefix+id, task)
	return nil, err
}

// fetch reads a result. It removes one that cannot be read, so that the task is
// done again.
func (q *Queue) fetch(ctx context.Context, id string) (result []byte, err error) {
	transfer, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	object, err := q.results.Get(transfer, id)
	if err == nil {
		result, err = io.ReadAll(io.LimitReader(object, maxResult+1))
		_ = object.Close()
	}
	if err != nil {
		call, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		q.removeResult(call, id)
		return nil, fmt.Errorf("fetching a result: %w", err)
	}
	return result, nil
}

// withdraw removes all trace of a call. The owner goes first, so a worker that
// stores a result too late for this finds nobody there, and removes it.
func (q *Queue) withdraw(ctx context.Context, id string, owner *nats.Subscription) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTimeout)
	defer cancel()
	_ = owner.Unsubscribe()
	_ = q.tasks.Purge(ctx, jetstream.WithPurgeSubject(taskPrefix+id))
	q.removeResult(ctx, id)
}
