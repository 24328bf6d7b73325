package ocsp

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

const (
	// maxSize bounds a response, in bytes.
	maxSize = 256 << 10

	// maxGET is the longest URL of a GET: RFC 5019, section 5.
	maxGET = 255

	// patience is how many failures in a row make a responder dead.
	patience = 5
)

type responderName struct {
	issuer formats.Issuer
	url    string
}

type question struct {
	issuer *pki.Certificate
	serial formats.Serial
}

// A responder is one URL as one issuer's responder, during one call of Fetch.
type responder struct {
	responderName
	untrusted bool
	questions []question
	needsPOST atomic.Bool

	mu       sync.Mutex
	taken    int
	answered int
	streak   int   // of failures that are not about a single certificate
	cause    error // of the earliest question that failed
	causeAt  int
}

// take returns the index of a question that is yet to be asked.
func (r *responder) take() (int, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.taken == len(r.questions) || r.streak >= patience {
		return 0, false
	}
	r.taken++
	return r.taken - 1, true
}

// ask puts question i and records the outcome. It returns nil on failure.
func (r *responder) ask(ctx context.Context, client *fetch.Client, i int) *pki.Response {
	resp, err := r.negotiate(ctx, client, r.questions[i])
	r.mu.Lock()
	defer r.mu.Unlock()
	if isOutage(err) {
		r.streak++
	} else {
		r.streak = 0
	}
	if err == nil {
		r.answered++
	} else if r.cause == nil || i < r.causeAt {
		r.cause, r.causeAt = err, i
	}
	return resp
}

// negotiate prefers GET, which a CDN can answer. Some servers mangle the base64
// in its path, so a responder that only understands POST gets that from then on.
func (r *responder) negotiate(ctx context.Context, client *fetch.Client, q question) (*pki.Response, error) {
	der := pki.NewSerialRequest(q.serial, q.issuer)
	post := fetch.Request{URL: r.url, Body: der, ContentType: "application/ocsp-request", MaxSize: maxSize, Untrusted: r.untrusted}
	get := fetch.Request{MaxSize: maxSize, Untrusted: r.untrusted}
	get.URL = strings.TrimSuffix(r.url, "/") + "/" + url.QueryEscape(base64.StdEncoding.EncodeToString(der))
	if len(get.URL) > maxGET || strings.ContainsAny(r.url, "?#") || fetch.Host(r.url) == "" || r.needsPOST.Load() {
		return q.send(ctx, client, post)
	}
	resp, err := q.send(ctx, client, get)
	if isMisunderstanding(err) {
		if resp, err = q.send(ctx, client, post); err == nil {
			r.needsPOST.Store(true)
		}
	}
	return resp, err
}

var (
	errNotOCSP    = errors.New("the reply is not an OCSP response")
	errIrrelevant = errors.New("the response is not about the certificate asked for")
)

// A refusal is a response that reports an error.
type refusal struct {
	error
	code int
}

func (q question) send(ctx context.Context, client *fetch.Client, request fetch.Request) (*pki.Response, error) {
	reply, err := client.Do(ctx, request)
	if err != nil {
		return nil, fetch.Cause(err)
	}
	resp, err := pki.ParseResponse(reply.Body)
	if err != nil {
		return nil, errNotOCSP
	}
	if err := resp.Err(); err != nil {
		return nil, refusal{err, resp.Code()}
	}
	for status := range resp.Statuses(q.issuer) {
		if status.Serial == q.serial {
			return resp, nil
		}
	}
	return nil, errIrrelevant
}

// isMisunderstanding reports whether a GET may have failed for being a GET.
func isMisunderstanding(err error) bool {
	if status, ok := errors.AsType[*fetch.StatusError](err); ok {
		return status.Code/100 == 4 && status.Code != http.StatusTooManyRequests || status.Code == http.StatusNotImplemented
	}
	if r, ok := errors.AsType[refusal](err); ok {
		return r.code == pki.ResponseMalformedRequest
	}
	return errors.Is(err, errNotOCSP) || errors.Is(err, errIrrelevant)
}

// isOutage reports whether a failure says anything about the next question. A
// run of serials that a responder does not know must not cost the rest their
// answers, release after release.
func isOutage(err error) bool {
	if r, ok := errors.AsType[refusal](err); ok {
		return r.code == pki.ResponseInternalError || r.code == pki.ResponseTryLater
	}
	return err != nil && !errors.Is(err, errIrrelevant)
}

// failure sums up, once the workers have finished.
func (r *responder) failure(ctx context.Context) Failure {
	f := Failure{Issuer: r.issuer, URL: r.url, Count: len(r.questions) - r.answered, Total: len(r.questions)}
	if f.Count == 0 {
		return f
	}
	cause := r.cause
	if cause == nil {
		cause = fetch.Interrupted(ctx)
	}
	f.Code = gapCode(cause)
	f.Err = &fetch.Error{URL: fetch.Redact(r.url), Err: fmt.Errorf("no status for %d of %d certificates: %w", f.Count, f.Total, cause)}
	return f
}
