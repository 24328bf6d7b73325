// Package queue carries tasks to workers, and their results back, through NATS
// JetStream. Both are opaque bytes.
//
// Each call of [Queue.Do] has a random ID, and owns three things:
//
//	limelite.task.ID     its task, in the work queue LIMELITE_TASKS
//	ID                   its result, in the object store LIMELITE_RESULTS
//	limelite.owner.ID    a subscription, which answers for as long as the call lasts
//
// Nothing rests on what the server remembers. The caller queues its task again
// whenever there is neither a task nor a result. A worker drops a task, and
// removes its result, once the owner no longer answers. What a crash leaves
// behind expires.
package queue

import (
	"context"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/base/tlsfiles"
)

const (
	taskStream   = "LIMELITE_TASKS"
	resultBucket = "LIMELITE_RESULTS"
	consumerName = "workers"
	taskPrefix   = "limelite.task."
	ownerPrefix  = "limelite.owner."

	// lease is how long a worker may be silent before its task goes to another.
	lease = 5 * time.Second

	// expiry is the age at which the server deletes a task or a result.
	expiry = 10 * time.Minute

	callTimeout     = 5 * time.Second  // for one request to the server
	transferTimeout = 30 * time.Second // for one result
	maxResult       = 8 << 20
)

// Options say how to reach the server.
type Options struct {
	URL          string // tls://USER@HOST:PORT, or nats:// on loopback
	CA           string // a PEM file, in place of the system's roots
	PasswordFile string
}

// A Queue is a connection, which is made again whenever it breaks. It is safe
// for concurrent use.
type Queue struct {
	conn *nats.Conn
	js   jetstream.JetStream

	// These hold only names, so they outlast the server's loss of what they name.
	handles
}

type handles struct {
	tasks    jetstream.Stream
	consumer jetstream.Consumer
	results  jetstream.ObjectStore
	objects  jetstream.Stream // that holds the results
}

// Open connects, and creates the streams unless they exist.
func Open(ctx context.Context, o Options) (*Queue, error) {
	u, err := parseURL(o.URL)
	if err != nil {
		return nil, err
	}
	options := []nats.Option{
		nats.Name("limelite"), nats.Timeout(callTimeout), nats.PingInterval(2 * lease),
		nats.MaxReconnects(-1), nats.ReconnectWait(time.Second / 2), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectBufSize(-1), // fail at once while disconnected
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // the default prints
	}
	if o.CA != "" {
		options = append(options, nats.ClientTLSConfig(nil, func() (*x509.CertPool, error) { return tlsfiles.Roots(o.CA) }))
	}
	password, err := readPassword(o.PasswordFile)
	if err != nil {
		return nil, err
	}
	options, u.User = append(options, nats.UserInfo(u.User.Username(), password)), nil

	q := new(Queue)
	if q.conn, err = nats.Connect(u.String(), options...); err != nil {
		return nil, fmt.Errorf("connecting to the queue at %s: %w", u, err)
	}
	if q.js, err = jetstream.New(q.conn); err == nil {
		q.handles, err = q.create(ctx)
	}
	if err != nil {
		q.Close()
		return nil, fmt.Errorf("the queue at %s, which needs JetStream: %w", u, err)
	}
	return q, nil
}

// Close ends the connection.
func (q *Queue) Close() { q.conn.Close() }

// CheckURL returns an error if Open would refuse the URL.
func CheckURL(location string) error {
	_, err := parseURL(location)
	return err
}

// parseURL does not quote the URL in its errors, since it may hold a password.
func parseURL(location string) (*url.URL, error) {
	u, err := url.Parse(location)
	if err != nil || u.Scheme != "tls" && u.Scheme != "nats" || u.Hostname() == "" || strings.Contains(location, ",") {
		return nil, errors.New("the queue's URL is not of the form tls://USER@HOST:PORT")
	}
	if _, ok := u.User.Password(); ok {
		return nil, errors.New("the queue's URL holds a password: put that in a file")
	}
	if addr, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "nats" && !addr.IsLoopback() && u.Hostname() != "localhost" {
		return nil, errors.New("the queue's URL must start with tls:// unless it is on loopback, since whoever can alter a result can cause wrong answers")
	}
	return u, nil
}

func readPassword(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	data, err := os.ReadFile(path)
	if err == nil {
		data, err = text.Decode(data)
	}
	if err != nil {
		return "", fmt.Errorf("reading the queue's password: %w", err)
	}
	return strings.TrimSpace(string(data)), nil
}

// create makes whatever the server lacks. What it has keeps its settings.
func (q *Queue) create(ctx context.Context) (h handles, err error) {
	ctx, cancel := context.WithTimeout(ctx, transferTimeout)
	defer cancel()
	if h.tasks, err = q.js.Stream(ctx, taskStream); errors.Is(err, jetstream.ErrStreamNotFound) {
		h.tasks, err = q.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: taskStream, Subjects: []string{taskPrefix + "*"}, Retention: jetstream.WorkQueuePolicy, MaxAge: expiry,
		})
	}
	if err != nil {
		return h, err
	}
	if h.consumer, err = h.tasks.Consumer(ctx, consumerName); errors.Is(err, jetstream.ErrConsumerNotFound) {
		h.consumer, err = h.tasks.CreateConsumer(ctx, jetstream.ConsumerConfig{Durable: consumerName, AckWait: lease, MaxAckPending: -1})
	}
	if err != nil {
		return h, err
	}
	if h.results, err = q.js.ObjectStore(ctx, resultBucket); errors.Is(err, jetstream.ErrBucketNotFound) {
		h.results, err = q.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: resultBucket, TTL: expiry})
	}
	if err != nil {
		return h, err
	}
	h.objects, err = q.js.Stream(ctx, "OBJ_"+resultBucket)
	return h, err
}

// removeResult deletes a result, and the marker that the store keeps in its
// place. If it fails, they expire.
func (q *Queue) removeResult(ctx context.Context, id string) {
	if q.results.Delete(ctx, id) == nil {
		marker := "$O." + resultBucket + ".M." + base64.URLEncoding.EncodeToString([]byte(id))
		_ = q.objects.Purge(ctx, jetstream.WithPurgeSubject(marker))
	}
}

// errDisconnected is plainer than the client's errors for the same.
var errDisconnected = errors.New("the connection to the queue is broken")

// repair takes the error of a step that will be tried again, and restores the
// streams in case the server has lost them.
func (q *Queue) repair(ctx context.Context, err error) error {
	if !q.conn.IsConnected() {
		return errDisconnected
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	_, _ = q.create(ctx)
	return err
}
