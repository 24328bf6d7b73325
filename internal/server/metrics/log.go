package metrics

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// A Log serves the metrics and the health of a data folder. It reads them from
// the public folder, so they hold whichever process publishes.
type Log struct {
	Dir    datadir.Dir
	Logger *slog.Logger

	mu       sync.Mutex
	state    []byte // the policy and the checkpoint that registry is of
	registry *prometheus.Registry
}

// head returns where the log stands, with the files that this depends on.
func (l *Log) head(ctx context.Context) (s *snapshot, state []byte, err error) {
	s = &snapshot{source: public.Folder(l.Dir.Public())}
	if s.policy, state, err = datadir.ReadPolicy(l.Dir.PolicyPath()); err != nil {
		return nil, nil, err
	}
	data, err := s.source.File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return nil, nil, err
	}
	c, err := verify.OpenCheckpoint(s.policy, data)
	if err != nil {
		return nil, nil, err
	}
	if s.Head, err = history.ReadHead(ctx, s.source, c); err != nil {
		return nil, nil, err
	}
	if s.bundle, _ = s.source.Bundle(ctx, public.LatestBundlePath); s.bundle != nil {
		state = slices.Concat(state, s.bundle.Marshal())
	}
	return s, slices.Concat(state, data), nil
}

// ServeHealth answers 200 if the log can be read. A stale release is no reason
// for 503: a load balancer would then keep away the cosigners of the next one.
func (l *Log) ServeHealth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	if _, _, err := l.head(r.Context()); err != nil {
		l.fail(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}

// ServeMetrics answers a scrape.
func (l *Log) ServeMetrics(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	registry, err := l.gather(r.Context())
	if err != nil {
		l.fail(w, err)
		return
	}
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

func (l *Log) gather(ctx context.Context) (*prometheus.Registry, error) {
	s, state, err := l.head(ctx)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !bytes.Equal(state, l.state) {
		if err := s.measure(ctx); err != nil {
			return nil, err
		}
		l.state, l.registry = state, s.registry
	}
	return l.registry, nil
}

func (l *Log) fail(w http.ResponseWriter, err error) {
	l.Logger.Error("the log cannot be read", "error", err)
	http.Error(w, "the log cannot be read: the server's own log says why", http.StatusServiceUnavailable)
}
