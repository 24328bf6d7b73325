package view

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
