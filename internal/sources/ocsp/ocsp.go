// Package ocsp asks responders about certificates that have no CRL.
//
// It checks that an answer is about the certificate asked for. Its signature
// and dates are for the caller to judge. docs/guides/web-pki.md is the manual.
package ocsp

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"maps"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A Job asks one responder about one certificate.
type Job struct {
	URL       string
	Untrusted bool             // as in fetch.Request, unless another job for the issuer trusts the URL
	Issuer    *pki.Certificate // with the name that the certificate was issued under; not nil
	Serial    formats.Serial
}

// A Failure sums up the jobs of one issuer and URL that got no answer.
type Failure struct {
	Issuer       formats.Issuer
	URL          string // as in the jobs, so it may hold credentials
	Count, Total int    // the certificates without an answer, and all that were to be asked about

	// Err gives the URL, the counts, and the cause for the first of those
	// certificates. It is a *fetch.Error, and so fit for the public log.
	Err  error
	Code formats.GapCode
}

// Fetch asks about each certificate once for each URL, and returns by the time
// that ctx ends. Hosts do not wait for one another, and the issuers of one host
// take turns. Responses are in order of digest and have no repeats. Failures
// are in order of issuer, then URL.
//
// progress counts certificates. It may be nil, and is called on the caller's
// goroutine.
func Fetch(ctx context.Context, client *fetch.Client, jobs iter.Seq[Job], progress func(done, total int64)) (responses []*pki.Response, failures []Failure) {
	if progress == nil {
		progress = func(_, _ int64) {}
	}
	responders, total := group(ctx, jobs)
	progress(0, total)
	var done int64
	for resp := range start(ctx, client, responders) {
		if resp != nil {
			responses = append(responses, resp)
		}
		done++
		progress(done, total)
	}
	if done < total {
		progress(total, total)
	}
	for _, r := range responders {
		if f := r.failure(ctx); f.Count > 0 {
			failures = append(failures, f)
		}
	}
	slices.SortFunc(responses, func(a, b *pki.Response) int { return a.Digest().Compare(b.Digest()) })
	return slices.CompactFunc(responses, func(a, b *pki.Response) bool { return a.Digest() == b.Digest() }), failures
}

// group reads all jobs before any is started, since a slow responder would
// otherwise hold up the jobs that come after its own.
func group(ctx context.Context, jobs iter.Seq[Job]) (responders []*responder, total int64) {
	type identity struct {
		key     formats.Issuer
		subject string
	}
	type asked struct {
		*responder
		question
	}
	var (
		keys    = map[*pki.Certificate]formats.Issuer{}
		issuers = map[identity]*pki.Certificate{} // one certificate for each CertID
		byName  = map[responderName]*responder{}
		seen    = map[asked]bool{}
	)
	for job := range jobs {
		key, ok := keys[job.Issuer]
		if !ok {
			key = job.Issuer.Key()
			keys[job.Issuer] = key
		}
		id, name := identity{key, string(job.Issuer.Subject)}, responderName{key, job.URL}
		issuers[id] = cmp.Or(issuers[id], job.Issuer)
		r := byName[name]
		if r == nil {
			r = &responder{responderName: name, untrusted: true}
			byName[name] = r
		}
		r.untrusted = r.untrusted && job.Untrusted
		if a := (asked{r, question{issuers[id], job.Serial}}); !seen[a] {
			seen[a] = true
			r.questions = append(r.questions, a.question)
		}
		if ctx.Err() != nil {
			break
		}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b *responder) int {
		return cmp.Or(bytes.Compare(a.issuer[:], b.issuer[:]), cmp.Compare(a.url, b.url))
	}), int64(len(seen))
}

// start gives each host its own workers. The channel carries an answer, or nil,
// for each question that they ask, and is closed after the last.
func start(ctx context.Context, client *fetch.Client, responders []*responder) <-chan *pki.Response {
	hosts := map[string]*rota{}
	for _, r := range responders {
		host := fetch.Host(r.url)
		if hosts[host] == nil {
			hosts[host] = &rota{}
		}
		hosts[host].waiting = append(hosts[host].waiting, r)
	}
	answers := make(chan *pki.Response)
	var workers sync.WaitGroup
	for _, rota := range hosts {
		for range client.Connections() {
			workers.Go(func() {
				for r, i := rota.next(); r != nil && ctx.Err() == nil; r, i = rota.next() {
					answers <- r.ask(ctx, client, i)
				}
			})
		}
	}
	go func() {
		workers.Wait()
		close(answers)
	}()
	return answers
}

// A rota lets the responders of one host take turns.
type rota struct {
	mu      sync.Mutex
	waiting []*responder
}

// next returns a responder and the index of its next question, or nil.
func (t *rota) next() (*responder, int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.waiting) > 0 {
		r := t.waiting[0]
		t.waiting = t.waiting[1:]
		if i, ok := r.take(); ok {
			t.waiting = append(t.waiting, r)
			return r, i
		}
	}
	return nil, 0
}
