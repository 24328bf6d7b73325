package client

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
)

// A RevocationError is why a peer was refused. Its status is Revoked or Unknown.
type RevocationError struct {
	Answer
}

func (e *RevocationError) Error() string {
	if e.Status == Revoked {
		return fmt.Sprintf("certificate %s is revoked: %s", e.Serial, e.Detail)
	}
	return fmt.Sprintf("certificate %s has an unknown revocation status (%s): %s", e.Serial, e.Reason, e.Detail)
}

// VerifyConnection is a tls.Config.VerifyConnection, so it also runs on resumed
// connections. It accepts a peer if one of its verified chains is good, or is
// unknown for an allowed reason and not firm, and else returns a [*RevocationError].
// Unless ReasonStale is allowed, a stale database accepts no certificate.
//
// It accepts a peer with no certificate, which is for ClientAuth to forbid. It
// refuses a certificate that crypto/tls has not verified.
func (c *Checker) VerifyConnection(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return nil
	}
	db, now := c.DB(), c.opts.Now()
	refusal := errors.New("revocation cannot be checked, since the peer's chain was not verified")
	var revoked bool
	for _, chain := range state.VerifiedChains {
		a, err := db.check(now, rawOf(chain), true)
		if err != nil {
			return fmt.Errorf("checking revocation: %w", err)
		}
		allowed := a.Status == Good || a.Status == Unknown && !a.Firm && slices.Contains(c.opts.AllowUnknown, a.Reason)
		// An old release does not cover what was issued, or revoked, since.
		if allowed && db.view.Stale(now) && !slices.Contains(c.opts.AllowUnknown, ReasonStale) {
			a.Reason, a.Detail = ReasonStale, db.view.WhyStale()
		} else if allowed {
			return nil
		}
		if !revoked {
			refusal, revoked = &RevocationError{a}, a.Status == Revoked
		}
	}
	return refusal
}

// TLSConfig returns a copy of base, which may be nil, that checks each peer
// after any check of base's own. It serves clients and servers alike, and covers
// the configs that base.GetConfigForClient returns.
func (c *Checker) TLSConfig(base *tls.Config) *tls.Config {
	config := new(tls.Config)
	if base != nil {
		config = base.Clone()
	}
	own, choose := config.VerifyConnection, config.GetConfigForClient
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if own != nil {
			if err := own(state); err != nil {
				return err
			}
		}
		return c.VerifyConnection(state)
	}
	if choose != nil {
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			chosen, err := choose(hello)
			if chosen == nil || err != nil {
				return nil, err
			}
			return c.TLSConfig(chosen), nil
		}
	}
	return config
}

// HTTPClient returns a copy of base, which may be nil, that checks each server
// when it connects. A connection that is kept alive is not checked again. An
// https proxy is a server too, so its certificate must pass as well.
//
// The transport must be an *http.Transport that makes its own TLS connections.
// For any other, use [Checker.TLSConfig].
func (c *Checker) HTTPClient(base *http.Client) (*http.Client, error) {
	client := new(http.Client)
	if base != nil {
		*client = *base
	}
	if client.Transport == nil {
		client.Transport = http.DefaultTransport
	}
	transport, ok := client.Transport.(*http.Transport)
	if !ok || transport.DialTLSContext != nil || transport.DialTLS != nil { //nolint:staticcheck // a deprecated dialer still dials
		return nil, errors.New("the client's transport makes TLS connections that cannot be checked")
	}
	transport = transport.Clone()
	transport.TLSClientConfig = c.TLSConfig(transport.TLSClientConfig)
	// A transport with a TLS config speaks HTTP/2 only if told to. It must also set
	// that up anew: the copied hook would share connections with base.
	if slices.Contains(transport.TLSClientConfig.NextProtos, "h2") {
		transport.ForceAttemptHTTP2, transport.TLSNextProto = true, nil
	}
	client.Transport = transport
	return client, nil
}
