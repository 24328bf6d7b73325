package publisher

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// A Service publishes on the config's schedule, and gives receipts for the CRLs and
// OCSP responses that anyone posts to it. docs/spec/formats.md has the exchange.
// It bounds the size of a request and what it may add to the log. Time limits, and
// a rate for each client, are the caller's to set.
type Service struct {
	dir  string
	opts Options

	turn    chan struct{} // held while one input is judged and logged
	reading atomic.Int64  // bytes of requests in memory
	link    link
}

// NewService returns the service of the data folder dir.
func NewService(dir string, opts Options) *Service {
	s := &Service{dir: dir, opts: opts.withDefaults(), turn: make(chan struct{}, 1)}
	s.link.wake, s.link.errands = make(chan struct{}, 1), make(chan func(*Publisher))
	return s
}

// Run is like the function [Run], and makes a release as soon as an input with a new
// revocation has a receipt. Call it once.
func (s *Service) Run(ctx context.Context, published func(*Report, *Sealed)) {
	(&scheduler{dir: s.dir, opts: s.opts, published: published, started: s.opts.Now(), link: &s.link}).run(ctx)
}

// maxReading bounds the memory that all requests together may take.
const maxReading = 4 * promise.MaxInput

var errBusy = errors.New("the publisher is busy: try again in a moment")

// ServeHTTP answers a POST of one input with the signed promise of its receipt.
func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	signed, err := s.answer(w, r)
	refused, ok := errors.AsType[*refusal](err)
	switch {
	case err == nil:
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = w.Write(signed)
	case ok:
		http.Error(w, refused.why, refused.status)
	case errors.Is(err, errBusy):
		w.Header().Set("Retry-After", "1")
		http.Error(w, errBusy.Error(), http.StatusServiceUnavailable)
	default:
		s.opts.Logger.Error("could not give a receipt", "error", err)
		http.Error(w, "this server cannot publish, since it cannot use its log: its operator has the error", http.StatusServiceUnavailable)
	}
}

func (s *Service) answer(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return nil, &refusal{http.StatusMethodNotAllowed, "post a CRL or an OCSP response here"}
	}
	body := &meter{Reader: http.MaxBytesReader(w, r.Body, promise.MaxInput), total: &s.reading}
	defer func() { s.reading.Add(-body.read) }()
	der, err := io.ReadAll(body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, &refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("an input may have at most %d MiB", promise.MaxInput>>20)}
	} else if errors.Is(err, errBusy) {
		return nil, err
	} else if err != nil {
		return nil, &refusal{http.StatusBadRequest, "the request was cut short"}
	}
	in, err := promise.ParseInput(der)
	if err != nil {
		return nil, &refusal{http.StatusBadRequest, err.Error()}
	}
	// A client waits half a minute for the reply.
	patience, cancel := context.WithTimeout(r.Context(), 15*time.Second)
	defer cancel()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-patience.Done():
		return nil, errBusy
	}
	// A client that hangs up must not leave the log half written.
	return s.promise(context.WithoutCancel(r.Context()), patience.Done(), in)
}

// A meter counts what it reads, and fails while all meters together have too much.
type meter struct {
	io.Reader
	read  int64
	total *atomic.Int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.read += int64(n)
	if m.total.Add(int64(n)) > maxReading {
		return n, errBusy
	}
	return n, err
}
