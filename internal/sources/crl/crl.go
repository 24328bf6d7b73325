// Package crl downloads CRLs, and checks that each is the one that belongs at
// its URL.
//
// It checks no signature and keeps no CRL: the caller judges what it returns,
// and the log holds the last good one. docs/guides/web-pki.md is the manual.
package crl

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A Job asks for the CRL at a URL.
//
// Of several jobs for one URL, any that is a Shard makes it one for all, since
// it must not pass for a full CRL by way of another job. Any that is trusted
// makes it trusted.
type Job struct {
	URL       string
	Shard     bool // one of several partitions
	Untrusted bool // as in fetch.Request
}

// A Result is the outcome of a Job. Jobs for one URL share one CRL.
type Result struct {
	Job
	CRL *pki.CRL // nil if it is still Last, or on failure

	// Last is the latest CRL from this URL that have accepts, in this call or
	// an earlier one. It is zero if there is none, or the cache has lost it.
	Last formats.Digest

	Err  error           // a *fetch.Error, and so fit for the public log
	Code formats.GapCode // set if Err is
}

// Fetch returns a result for each job, in order, by the time that ctx ends.
// Hosts do not wait for one another.
//
// have reports whether the caller has accepted a CRL and still holds it. Only
// such a CRL is asked for conditionally. progress counts URLs. Either may be
// nil, and both are called on the caller's goroutine.
//
// The validators are kept in cacheDir, unless that is "". A cache that cannot
// be read or written costs only downloads and the memory of Last.
func Fetch(ctx context.Context, client *fetch.Client, cacheDir string, jobs []Job, have func(formats.Digest) bool, progress func(done, total int64)) []Result {
	if have == nil {
		have = func(formats.Digest) bool { return false }
	}
	if progress == nil {
		progress = func(_, _ int64) {}
	}
	c := readCache(cacheDir)
	downloads := merge(jobs)
	for _, d := range downloads {
		d.held = c.held(d.Job, have)
	}

	total := int64(len(downloads))
	progress(0, total)
	finished := start(ctx, client, downloads)
	for done := range total {
		if d := <-finished; d.crl != nil {
			c.offer(d.URL, d.fresh)
			if d.fresh.Digest == d.held.Digest {
				d.crl = nil
			}
			d.held = c.held(d.Job, have)
		}
		progress(done+1, total)
	}
	c.write(cacheDir)

	results := make([]Result, len(jobs))
	for i, job := range jobs {
		d := downloads[job.URL]
		results[i] = Result{Job: job, CRL: d.crl, Last: d.held.Digest}
		if d.err != nil {
			results[i].Err, results[i].Code = &fetch.Error{URL: fetch.Redact(job.URL), Err: d.err}, gapCode(d.err)
		}
	}
	return results
}

func merge(jobs []Job) map[string]*download {
	downloads := map[string]*download{}
	for _, job := range jobs {
		if d := downloads[job.URL]; d != nil {
			d.Shard, d.Untrusted = d.Shard || job.Shard, d.Untrusted && job.Untrusted
		} else {
			downloads[job.URL] = &download{Job: job, key: cacheKey(job.URL)}
		}
	}
	return downloads
}

// start gives each host its own workers, which send every download on the
// channel when it has finished.
func start(ctx context.Context, client *fetch.Client, downloads map[string]*download) <-chan *download {
	// The order of a hash mixes the CAs that share a host, so that one CA's
	// failures do not make the host look dead.
	hosts := map[string][]*download{}
	for _, d := range slices.SortedFunc(maps.Values(downloads), func(a, b *download) int { return a.key.Compare(b.key) }) {
		host := fetch.Host(d.URL)
		hosts[host] = append(hosts[host], d)
	}
	finished := make(chan *download, len(downloads))
	for _, queue := range hosts {
		var next atomic.Int64
		var h health
		for range min(client.Connections(), len(queue)) {
			go func() {
				for i := next.Add(1); i <= int64(len(queue)); i = next.Add(1) {
					d := queue[i-1]
					if d.err = h.dead(); d.err == nil {
						d.err = d.run(ctx, client)
						h.record(d.err)
					}
					finished <- d
				}
			}()
		}
	}
	return finished
}

// patience is how many of a host's URLs must be unreachable, with no sign of
// life from any, before the rest fail untried.
const patience = 8

// health is what one call of Fetch has seen of a host.
type health struct {
	mu       sync.Mutex
	alive    bool
	failures int
	cause    error
}

func (h *health) record(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if errors.Is(err, fetch.ErrUnreachable) {
		h.failures, h.cause = h.failures+1, err
	} else {
		h.alive = true
	}
}

// dead returns why the host is given up on, or nil.
func (h *health) dead() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.alive || h.failures < patience {
		return nil
	}
	return h.cause
}
