package bls

import (
	"errors"
	"fmt"
	"io"

	"github.com/cloudflare/circl/ecc/bls12381"

	"github.com/limelite-pki/limelite/internal/base/pairing"
)

// A PrivateKey signs. It comes from [GenerateKey] or [ParsePrivateKey], and is
// safe for concurrent use.
type PrivateKey struct {
	scalar bls12381.Scalar
	public *PublicKey
}

// GenerateKey returns a new key, drawn from rand: normally crypto/rand.Reader.
func GenerateKey(rand io.Reader) (*PrivateKey, error) {
	// Rejection sampling is exactly uniform, and keeps the secret out of
	// math/big. Nine draws in ten succeed, so only a broken source runs out.
	var b [bls12381.ScalarSize]byte
	defer clear(b[:])
	for range 64 {
		if _, err := io.ReadFull(rand, b[:]); err != nil {
			return nil, fmt.Errorf("bls: reading random bytes: %w", err)
		}
		b[0] &= 0x7f // the order of the group has 255 bits
		if k, err := ParsePrivateKey(b[:]); err == nil {
			return k, nil
		}
	}
	return nil, errors.New("bls: the source of random bytes is not random")
}

// ParsePrivateKey reads what [PrivateKey.Bytes] returned.
func ParsePrivateKey(b []byte) (*PrivateKey, error) {
	if len(b) != bls12381.ScalarSize {
		return nil, fmt.Errorf("bls: private key has %d bytes, not %d", len(b), bls12381.ScalarSize)
	}
	k := &PrivateKey{public: new(PublicKey)}
	if k.scalar.UnmarshalBinary(b) != nil || k.scalar.IsZero() == 1 {
		return nil, errors.New("bls: private key is out of range")
	}
	k.public.point.ScalarMult(&k.scalar, bls12381.G1Generator())
	k.public.encoding = [PublicKeySize]byte(k.public.point.BytesCompressed())
	return k, nil
}

// Bytes returns the secret scalar as 32 big-endian bytes.
func (k *PrivateKey) Bytes() []byte {
	b, _ := k.scalar.MarshalBinary() // never fails
	return b
}

// Public returns the key that verifies k's signatures.
func (k *PrivateKey) Public() *PublicKey { return k.public }

// Sign signs msg. A key has exactly one signature for each message.
func (k *PrivateKey) Sign(msg []byte) Signature { return k.sign(pairing.MessageTag, msg) }

// Prove returns the proof of possession that [ParsePublicKey] asks for.
func (k *PrivateKey) Prove() Signature { return k.sign(pairing.ProofTag, k.public.encoding[:]) }

func (k *PrivateKey) sign(tag string, msg []byte) Signature {
	var s bls12381.G2
	s.ScalarMult(&k.scalar, pairing.Hash(tag, msg))
	return Signature(s.BytesCompressed())
}

// A PublicKey is a key whose owner has proved possession of the private key,
// which makes it safe to aggregate. It is safe for concurrent use.
type PublicKey struct {
	point    bls12381.G1
	encoding [PublicKeySize]byte
}

// ParsePublicKey decodes a key and checks its proof of possession.
func ParsePublicKey(key [PublicKeySize]byte, proof Signature) (*PublicKey, error) {
	k, err := decodeKey(key)
	if err != nil {
		return nil, err
	}
	if err := pairing.Check(&k.point, pairing.ProofTag, key[:], proof); err != nil {
		return nil, fmt.Errorf("bls: proof of possession: %w", err)
	}
	return k, nil
}

// decodeKey checks no proof. The owner of a key that was never proved can forge
// a multi-signature by any group that includes it.
func decodeKey(key [PublicKeySize]byte) (*PublicKey, error) {
	k := &PublicKey{encoding: key}
	if k.point.SetBytes(key[:]) != nil {
		return nil, errors.New("bls: public key is not a point of G1")
	}
	if k.point.IsIdentity() {
		return nil, errors.New("bls: public key is the identity point")
	}
	return k, nil
}

// Bytes returns the key's one encoding, so two keys are equal if their Bytes are.
func (k *PublicKey) Bytes() [PublicKeySize]byte { return k.encoding }
