package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"math"
	"math/big"

	"github.com/cloudflare/circl/ecc/goldilocks"
)

// maxRSABits bounds the work that one signature can demand.
const maxRSABits = 16384

// splitKey returns the algorithm and the key bits of a SubjectPublicKeyInfo.
func splitKey(spki []byte) (id, bits []byte) {
	r := open(spki, tagSequence)
	alg := r.enter(tagSequence)
	if bits = r.read(tagBitString); len(bits) == 0 {
		return nil, nil
	}
	return alg.read(tagOID), bits[1:]
}

// parseKey reads the keys of rules 1. It reads RSA keys itself, because
// crypto/x509 refuses those marked for PSS, those without parameters and those
// whose modulus lacks its sign byte.
func parseKey(spki []byte) (crypto.PublicKey, error) {
	id, bits := splitKey(spki)
	if string(id) != oidRSA && string(id) != oidRSAPSS {
		key, err := x509.ParsePKIXPublicKey(spki)
		if err != nil {
			return nil, fmt.Errorf("%w: this key of type %s", errAlgorithm, dotted(id))
		}
		return key, nil
	}
	r := open(bits, tagSequence)
	n := new(big.Int).SetBytes(r.read(tagInteger))
	e := new(big.Int).SetBytes(r.read(tagInteger))
	if !r.done() || n.BitLen() < 1024 || n.BitLen() > maxRSABits || !e.IsInt64() || e.Int64() > math.MaxInt32 {
		return nil, fmt.Errorf("%w: this RSA key of %d bits", errAlgorithm, n.BitLen())
	}
	return &rsa.PublicKey{N: n, E: int(e.Int64())}, nil
}

// parseAnyKey reads the keys of rules 2.
func parseAnyKey(spki []byte) (crypto.PublicKey, error) {
	key, err := parseKey(spki)
	switch key.(type) {
	case *rsa.PublicKey, *ecdsa.PublicKey, ed25519.PublicKey:
		return key, nil
	}
	if id, _ := splitKey(spki); string(id) == oidRSA || string(id) == oidRSAPSS {
		return nil, err
	}
	// This also names DSA and X25519 keys, which parseKey reads to no purpose.
	return parseLaterKey(spki)
}

// parseLaterKey reads the keys that rules 2 add.
func parseLaterKey(spki []byte) (crypto.PublicKey, error) {
	r := open(spki, tagSequence)
	parameters := r.enter(tagSequence)
	id := parameters.read(tagOID)
	bits := r.read(tagBitString)
	if !r.done() || len(id) == 0 || len(bits) == 0 || bits[0] != 0 {
		return nil, fmt.Errorf("%w: a malformed key", errAlgorithm)
	}
	bits = bits[1:]
	if string(id) == oidECKey {
		return parseCurveKey(parameters, bits)
	}
	scheme := circlScheme(id)
	if scheme == nil {
		return nil, fmt.Errorf("%w: this key of type %s", errAlgorithm, algorithmName(id))
	}
	key, err := scheme.UnmarshalBinaryPublicKey(bits)
	if err != nil || len(bits) != scheme.PublicKeySize() || !parameters.done() || string(id) == oidEd448 && !isEd448Key(bits) {
		return nil, fmt.Errorf("%w: a malformed %s key", errAlgorithm, scheme.Name())
	}
	return key, nil
}

// isEd448Key refuses the points of order 1, 2 and 4, for which anyone can sign.
func isEd448Key(bits []byte) bool {
	point, err := goldilocks.FromBytes(bits)
	if err != nil {
		return false
	}
	point.Double()
	point.Double()
	return !point.IsEqual(goldilocks.Curve{}.Identity())
}
