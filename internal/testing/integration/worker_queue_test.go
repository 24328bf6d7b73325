//go:build integration

package integration_test

import (
	"bytes"
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/sources/queue"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestQueue sends results that no real worker can be made to: one just after its
// task is withdrawn, one that is larger than a message, and one over the limit.
func TestQueue(t *testing.T) {
	n := startNATS(newShell(t))
	q := st.Must(queue.Open(t.Context(), queue.Options{
		URL: "tls://limelite@" + n.address, CA: filepath.Join(n.dir, "nats-ca.pem"), PasswordFile: filepath.Join(n.dir, "nats-password"),
	}))(t)
	defer q.Close()

	impatient, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	withdrawn := make(chan struct{})
	working, stop := context.WithCancel(t.Context())
	var worker sync.WaitGroup
	defer worker.Wait()
	defer stop()
	worker.Go(func() {
		q.Work(working, 1, func(_ context.Context, task []byte) ([]byte, error) {
			if string(task) == "late" {
				giveUp()
				<-withdrawn
			}
			return bytes.Repeat(task, 1<<20), nil
		}, slog.New(slog.NewTextHandler(t.Output(), nil)))
	})

	_, err := q.Do(impatient, []byte("late"))
	close(withdrawn)
	st.WantError(t, err, "no worker answered")
	if result := st.Must(q.Do(t.Context(), []byte("big")))(t); !bytes.Equal(result, bytes.Repeat([]byte("big"), 1<<20)) {
		t.Errorf("the result has %d bytes, and is not the one sent", len(result))
	}
	_, err = q.Do(t.Context(), []byte("much too big"))
	st.WantError(t, err, "over the limit")
	n.expectEmpty(natsTasks, natsResults)
}
