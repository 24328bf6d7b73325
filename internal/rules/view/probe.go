package view

import "github.com/limelite-pki/limelite/formats"

// Probe is like Revoked for a caller that cannot test coverage, but knows the
// certificate to be in the universes of the newest depth layers. It asks no others.
func (s *Stack) Probe(k Key, depth int) bool {
	if s.Lists.Find(k.Issuer).Spared.Has(k.Fingerprint) {
		return false
	}
	for i := len(s.Layers) - 1; i >= max(0, len(s.Layers)-depth); i-- {
		l := &s.Layers[i]
		if l.filter.Revoked(k.Issuer, []byte(k.Serial)) {
			return true
		}
		if l.Lifted.Has(k.Issuer, k.Serial) {
			break
		}
	}
	return false
}

// Suspects reports whether any layer's filter says revoked. If none does, neither
// Revoked nor Probe can, whatever covers the certificate.
func (s *Stack) Suspects(issuer formats.Issuer, serial []byte) bool {
	for i := range s.Layers {
		if s.Layers[i].filter.Revoked(issuer, serial) {
			return true
		}
	}
	return false
}
