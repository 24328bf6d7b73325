package pki

import (
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A directory finds the signer of something by its name.
type directory struct {
	rules  rules.Set
	byName map[formats.Digest][]*node
	byHint map[handle][]*node // by key identifier, which proves nothing but saves trying every key
	byKey  map[handle][]*node
}

// A handle picks out some of the certificates of one name.
type handle struct {
	name formats.Digest
	key  string
}

func newDirectory(set rules.Set) directory {
	return directory{set, map[formats.Digest][]*node{}, map[handle][]*node{}, map[handle][]*node{}}
}

func (d directory) add(n *node) {
	hint, key := handle{n.subject, string(n.keyID)}, handle{n.subject, string(n.key[:])}
	d.byName[n.subject] = append(d.byName[n.subject], n)
	d.byHint[hint] = append(d.byHint[hint], n)
	d.byKey[key] = append(d.byKey[key], n)
}

var errNoIssuer = errors.New("no CA certificate matches its issuer")

// signers returns the nodes of the given name whose key made the signature.
func (d directory) signers(s *signed, name formats.Digest, keyID []byte) ([]*node, error) {
	named := d.byName[name]
	if len(named) == 0 {
		return nil, errNoIssuer
	}
	hinted, err := verifiers(d.rules, s, d.byHint[handle{name, string(keyID)}])
	if err != nil {
		return verifiers(d.rules, s, named)
	}
	// Other certificates of the same key may identify it differently.
	var found []*node
	for _, key := range keysOf(hinted) {
		found = append(found, d.byKey[handle{name, string(key[:])}]...)
	}
	return found, nil
}

// verifiers returns the candidates whose key made the signature, or why none did.
func verifiers(set rules.Set, s *signed, candidates []*node) ([]*node, error) {
	verify := s.verifier(set)
	var found []*node
	failure := errSignature
	for _, n := range candidates {
		switch err := verify(n.SPKI); {
		case err == nil:
			found = append(found, n)
		case errors.Is(err, errAlgorithm):
			failure = err
		}
	}
	if len(found) == 0 {
		return nil, failure
	}
	return found, nil
}
