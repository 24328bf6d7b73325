package simpki

import "crypto/tls"

// TLS returns a certificate from Issue with its key and its issuer's certificate.
func (c *Certificate) TLS() tls.Certificate {
	return tls.Certificate{Certificate: [][]byte{c.DER, c.CA.Self.DER}, PrivateKey: c.CA.leafKey}
}
