package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/internal/text"
)

// hostAddress reads HOST, HOST:PORT or an https URL.
func hostAddress(host string) (name, port string, err error) {
	if ip := net.ParseIP(host); ip != nil {
		return host, "443", nil
	}
	if !strings.Contains(host, "://") {
		host = "https://" + host
	}
	u, err := url.Parse(host)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" {
		return "", "", errors.New("--host takes HOST, HOST:PORT or an https URL")
	}
	if port = u.Port(); port == "" {
		port = "443"
	}
	return u.Hostname(), port, nil
}

// fetchChain returns the chain that a TLS server shows. It sends no data, and
// does not validate the chain: a private or expired one has a status too.
func fetchChain(ctx context.Context, host string, warnings io.Writer) (chain [][]byte, err error) {
	name, port, err := hostAddress(host)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	address := net.JoinHostPort(name, port)
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(raw, &tls.Config{ServerName: name, InsecureSkipVerify: true}) //nolint:gosec // see above
	defer func() { _ = conn.Close() }()
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	shown := conn.ConnectionState().PeerCertificates
	if shown[0].VerifyHostname(name) != nil {
		fmt.Fprintf(warnings, "warning: the certificate is not one for %s\n", text.Printable(name))
	}
	for _, c := range shown {
		chain = append(chain, c.Raw)
	}
	return chain, nil
}
