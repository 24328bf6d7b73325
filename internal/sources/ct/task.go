package ct

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A task asks a worker for a range of a log. It is in [sections].
//
//	limelite/ct-task/v1
//	protocol   rfc6962 or static-ct-api
//	url        the prefix to read
//	range      u64 first entry, u64 entry that it ends before, u64 size of a signed tree
type task struct {
	protocol         formats.CTProtocol
	url              string
	start, end, size uint64
}

const taskFormat = "ct-task"

func (t task) marshal() []byte {
	w := envelope.NewWriter(taskFormat)
	w.Add("protocol", []byte(t.protocol))
	w.Add("url", []byte(t.url))
	w.Add("range", binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, t.start), t.end), t.size))
	return w.Finish()
}

func parseTask(data []byte) (task, error) {
	r := envelope.NewReader(taskFormat, data)
	t := task{protocol: formats.CTProtocol(r.Next("protocol")), url: string(r.Next("url"))}
	s := cryptobyte.String(r.Next("range"))
	if err := r.Close(); err != nil {
		return task{}, err
	}
	if !s.ReadUint64(&t.start) || !s.ReadUint64(&t.end) || !s.ReadUint64(&t.size) || !s.Empty() ||
		t.start >= t.end || t.end > t.size || t.size > ctclaim.MaxTreeSize || t.end-t.start > defaultSegmentSize {
		return task{}, errors.New("malformed " + taskFormat + ": its range is impossible or too long")
	}
	if err := t.log().checkServer(); err != nil {
		return task{}, fmt.Errorf("malformed %s: %w", taskFormat, err)
	}
	return t, nil
}

func (t task) log() Log { return Log{Protocol: t.protocol, URL: t.url} }

// A Worker reads ranges of CT logs for publishers. It verifies nothing, and keeps
// nothing. It is safe for concurrent use.
type Worker struct {
	Name   string // for the publisher's warnings
	Client *fetch.Client
}

// Do returns the result for a task that came through a [Queue]. If there is an
// error, the result tells the publisher of it.
func (w Worker) Do(ctx context.Context, taskData []byte) ([]byte, error) {
	r := &result{task: formats.Sum(taskData), worker: w.Name}
	t, err := parseTask(taskData)
	if err == nil {
		if err = r.read(ctx, w.Client, t); err != nil {
			err = fmt.Errorf("entries %d to %d: %w", t.start, t.end, err)
		}
	}
	if err != nil {
		r.failure = err.Error()
	}
	return r.marshal(), err
}

func (r *result) read(ctx context.Context, client *fetch.Client, t task) error {
	f := &follower{remote: newRemote(client, t.log()), head: formats.TreeHead{Size: t.size}}
	leaves, err := f.download(ctx, t.start, t.end)
	if err != nil {
		return err
	}
	for i, l := range leaves {
		if l.err != nil {
			return fmt.Errorf("entry %d cannot be parsed: %w", t.start+uint64(i), l.err)
		}
		r.add(l.Entry)
	}
	r.subtrees = subtreesOf(t.start, leaves)
	return nil
}
