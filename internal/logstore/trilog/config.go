package trilog

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/limelite-pki/limelite/internal/base/tlsfiles"
)

// A Config says how to reach a tree.
type Config struct {
	Address string // HOST:PORT of the log server
	Tree    int64  // zero until the log has moved there

	// CA, Certificate and Key are PEM files. CA takes the place of the system's roots.
	CA, Certificate, Key string

	Timeout time.Duration // for each call, and for the signer to make progress
}

// Check returns an error for settings that could not work, or would not be safe.
func (c Config) Check() error {
	host, port, err := net.SplitHostPort(c.Address)
	if err != nil || host == "" || port == "" {
		return fmt.Errorf("%.100q is not the address of Trillian's log server, such as 127.0.0.1:8090", c.Address)
	}
	ip, _ := netip.ParseAddr(host)
	switch {
	case c.Tree < 0:
		return errors.New("the ID of a Trillian tree is above zero")
	case (c.Certificate == "") != (c.Key == ""):
		return errors.New("certificate and key go together in [trillian]")
	case c.Certificate == "" && host != "localhost" && !ip.IsLoopback():
		// Whoever can reach Trillian can add entries, which the publisher would sign.
		return fmt.Errorf("%.100q is not on loopback, so [trillian] needs a certificate and a key for TLS", c.Address)
	}
	return nil
}

func (c Config) credentials() (credentials.TransportCredentials, error) {
	if c.CA == "" && c.Certificate == "" {
		return insecure.NewCredentials(), nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		roots, err := tlsfiles.Roots(c.CA)
		if err != nil {
			return nil, err
		}
		config.RootCAs = roots
	}
	if c.Certificate != "" {
		pair, err := tlsfiles.KeyPair(c.Certificate, c.Key)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return credentials.NewTLS(config), nil
}
