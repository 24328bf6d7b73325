package fetch

import (
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
)

// An Error is a failed request. Its text is one printable line that the same
// failure always gives. It holds no credential, no address but what the URL
// shows, and nothing that the server wrote.
type Error struct {
	URL string // as [Redact] gives it
	Err error  // the cause, whose text is as safe
}

func (e *Error) Error() string { return e.URL + ": " + e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// Cause returns the cause in an error of [Client.Do], for a caller that names
// the URL itself. It returns any other error as it is.
func Cause(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Err
	}
	return err
}

// A StatusError is a reply with an unwanted status. A request also fails with
// it, unsent, while an earlier reply holds back its host for too long.
type StatusError struct {
	Code int

	holds bool // the reply began a hold
	final bool // the hold is too long to sit out
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the server answered %d %s", e.Code, http.StatusText(e.Code)))
}

func (e *StatusError) transient() bool {
	switch e.Code {
	case http.StatusRequestTimeout, http.StatusTooEarly, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusHTTPVersionNotSupported:
		return false
	}
	return e.Code/100 == 5
}

// Causes that callers can test for with errors.Is. A request that its context
// ended matches the context's error too.
var (
	ErrURL         = errors.New("not an http or https URL")
	ErrPrivate     = errors.New("leads to an address that is not public")
	ErrTooLarge    = errors.New("the reply is over the limit")
	ErrInterrupted = errors.New("time ran out before there was an answer")

	// ErrUnreachable matches the failures in which the host gave no timely
	// reply at all, so that its other URLs are likely to fail as well.
	ErrUnreachable = errors.New("the host cannot be reached")
)

var (
	errBadRedirect  = errors.New("redirects to something that is not an http or https URL")
	errDowngrade    = errors.New("redirects from https to http")
	errRedirectLoop = errors.New("redirects too many times")
	errTimeout      = &failure{text: "the download took too long"}
	errStalled      = &failure{text: "the server is silent or too slow", kind: ErrUnreachable, transient: true}
)

// A failure stands in for an error of the network, whose own text may hold
// local addresses, the time, or whatever the server sent.
type failure struct {
	text      string
	kind      error
	transient bool
}

func (f *failure) Error() string { return f.text }

func (f *failure) Unwrap() error { return f.kind }

// Interrupted returns the cause with which requests fail once ctx has ended.
func Interrupted(ctx context.Context) error {
	return &failure{text: ErrInterrupted.Error(), kind: errors.Join(ErrInterrupted, ctx.Err())}
}

func classify(err error) error {
	if errors.Is(err, ErrPrivate) {
		return ErrPrivate
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "proxyconnect" {
		return &failure{"the proxy cannot be reached", ErrUnreachable, true}
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return &failure{"the host name does not resolve", ErrUnreachable, !dns.IsNotFound}
	}
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		return &failure{"the server's TLS certificate is not valid for it, or not trusted", ErrUnreachable, false}
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return errStalled
	}
	switch op, _ := errors.AsType[*net.OpError](err); {
	case errors.Is(err, syscall.ECONNREFUSED):
		return &failure{"the host refuses connections", ErrUnreachable, true}
	case op != nil && op.Op == "dial":
		return &failure{ErrUnreachable.Error(), ErrUnreachable, true}
	case errors.Is(err, gzip.ErrHeader), errors.Is(err, gzip.ErrChecksum):
		return &failure{"the reply's compression is damaged", nil, true}
	case errors.Is(err, io.ErrUnexpectedEOF):
		return &failure{"the reply was cut off", nil, true}
	}
	return &failure{"the connection broke, or the reply is not HTTP", nil, true}
}

func worthRetrying(err error) bool {
	if status, ok := errors.AsType[*StatusError](err); ok {
		return status.transient() && !status.final
	}
	f, ok := errors.AsType[*failure](err)
	return ok && f.transient
}
