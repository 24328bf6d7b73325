// Package bls implements BLS multi-signatures on the curve BLS12-381: any
// number of signatures on one message combine into a single 96-byte signature,
// which costs about as much to verify as one.
//
// The ciphersuite is BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_ of
// draft-irtf-cfrg-bls-signature, with keys in G1 and signatures in G2.
//
// A multi-signature is verified against the sum of its signers' keys. Whoever
// could choose a key after seeing the others could make that sum a key of their
// own, and sign for everyone. So each key comes with a proof of possession,
// from [PrivateKey.Prove], and [ParsePublicKey] returns no key without one.
//
// The package is stricter than the draft in two ways: the identity point is
// never a signature, and a key counts only once in a multi-signature.
package bls

import (
	"errors"
	"fmt"

	"github.com/cloudflare/circl/ecc/bls12381"

	"github.com/limelite-pki/limelite/internal/base/pairing"
)

// The sizes in bytes of a public key and a signature, each a compressed point.
const (
	PublicKeySize = 48
	SignatureSize = 96
)

// A Signature is one signature, an aggregate of several, or a proof of
// possession. It may hold any bytes: each function that takes one checks it.
type Signature [SignatureSize]byte

// Aggregate combines signatures on one message, in any order. It checks only
// that each is well formed. One wrong signature spoils the result, so verify
// each before you add it.
func Aggregate(sigs []Signature) (Signature, error) {
	if len(sigs) == 0 {
		return Signature{}, errors.New("bls: no signatures to aggregate")
	}
	var sum bls12381.G2
	sum.SetIdentity()
	for i, sig := range sigs {
		p, err := pairing.Decode(sig)
		if err != nil {
			return Signature{}, fmt.Errorf("bls: aggregating %d of %d: %w", i+1, len(sigs), err)
		}
		sum.Add(&sum, p)
	}
	if sum.IsIdentity() {
		return Signature{}, errors.New("bls: the signatures sum to the identity point")
	}
	return Signature(sum.BytesCompressed()), nil
}

// Verify returns nil if sig is the aggregate of one signature on msg by each
// of keys, which may be a single key.
//
// A key listed twice is an error. Anyone can double a signature, so a caller
// that counted the list would take one signer for two.
func Verify(keys []*PublicKey, msg []byte, sig Signature) error {
	if len(keys) == 0 {
		return errors.New("bls: no keys to verify with")
	}
	var sum bls12381.G1
	sum.SetIdentity()
	seen := make(map[[PublicKeySize]byte]bool, len(keys))
	for i, k := range keys {
		if k == nil || k.encoding == [PublicKeySize]byte{} {
			return fmt.Errorf("bls: key %d of %d is not initialized", i+1, len(keys))
		}
		if seen[k.encoding] {
			return fmt.Errorf("bls: key %d of %d repeats an earlier one", i+1, len(keys))
		}
		seen[k.encoding] = true
		sum.Add(&sum, &k.point)
	}
	if sum.IsIdentity() {
		return errors.New("bls: the keys sum to the identity point")
	}
	if err := pairing.Check(&sum, pairing.MessageTag, msg, sig); err != nil {
		return fmt.Errorf("bls: %w", err)
	}
	return nil
}
