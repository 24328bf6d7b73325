package httpd

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"github.com/limelite-pki/limelite/internal/base/tlsfiles"
)

// A keyPair is a certificate and key whose files may be replaced at any time.
type keyPair struct {
	certFile, keyFile string
	logger            *slog.Logger

	mu      sync.Mutex
	stamp   string // of the files, when they were last read
	current *tls.Certificate
}

// TLS returns a config that serves the PEM files, and takes up renewed ones.
func TLS(certFile, keyFile string, logger *slog.Logger) (*tls.Config, error) {
	p := &keyPair{certFile: certFile, keyFile: keyFile, logger: logger}
	if err := p.load(); err != nil {
		return nil, err
	}
	return &tls.Config{GetCertificate: p.get, MinVersion: tls.VersionTLS12}, nil
}

func (p *keyPair) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.load(); err != nil { // such as between the two writes of a renewal
		p.logger.Warn("keeping the TLS certificate that was read before", "error", err)
	}
	return p.current, nil
}

// load reads the files, unless they are as they were at the last try.
func (p *keyPair) load() error {
	stamp := "of"
	for _, name := range []string{p.certFile, p.keyFile} {
		if info, err := os.Stat(name); err == nil {
			stamp += fmt.Sprint(" ", info.ModTime().UnixNano(), info.Size())
		}
	}
	if stamp == p.stamp {
		return nil
	}
	p.stamp = stamp
	pair, err := tlsfiles.KeyPair(p.certFile, p.keyFile)
	if err != nil {
		return fmt.Errorf("TLS: %w", err)
	}
	p.current = &pair
	return nil
}
