package trilog

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/limelite-pki/limelite/internal/text"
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
		roots, err := readPEM(c.CA)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(roots) {
			return nil, fmt.Errorf("%s holds no certificate in PEM", c.CA)
		}
	}
	if c.Certificate != "" {
		certificate, err1 := readPEM(c.Certificate)
		key, err2 := readPEM(c.Key)
		if err := errors.Join(err1, err2); err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair(certificate, key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s: %w", c.Certificate, c.Key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return credentials.NewTLS(config), nil
}

func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if data, err = text.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}
