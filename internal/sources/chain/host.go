package chain

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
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

// AddHost adds the certificates that a TLS server shows. It sends no data, and
// does not validate the chain: a private or expired one has a status too. For
// the same reason it speaks every version and cipher suite that Go has.
func (c *Chain) AddHost(ctx context.Context, host string) error {
	name, port, err := hostAddress(host)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	address := net.JoinHostPort(name, port)
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	var shown []*x509.Certificate
	config := &tls.Config{
		ServerName: name, InsecureSkipVerify: true, MinVersion: tls.VersionTLS10,
		VerifyConnection: func(state tls.ConnectionState) error {
			shown = state.PeerCertificates
			return nil
		},
	}
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		config.CipherSuites = append(config.CipherSuites, suite.ID)
	}
	conn := tls.Client(raw, config)
	defer func() { _ = conn.Close() }()
	if err := conn.HandshakeContext(ctx); len(shown) == 0 {
		return fmt.Errorf("%s showed no certificate (%w): if openssl s_client -showcerts gets one, pipe that in", address, err)
	} else if errors.Is(err, context.Canceled) {
		return err
	} else if err != nil {
		c.Warn("the server showed its chain, and then the handshake failed, as it does if a client certificate is required: " + text.Printable(err.Error()))
	}
	if shown[0].VerifyHostname(name) != nil {
		c.Warn("the certificate is not one for " + text.Printable(name))
	}
	for i, one := range shown {
		parsed, err := pki.ParseCertificate(one.Raw)
		if err != nil {
			return fmt.Errorf("certificate %d of %s: %w", i+1, address, err)
		}
		c.Certificates = append(c.Certificates, parsed)
	}
	return nil
}
