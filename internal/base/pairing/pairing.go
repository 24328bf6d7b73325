// Package pairing holds the equation behind package bls, and a quicker way to
// check it under keys that were proved before. It asks for no proof of
// possession, which is why it is not part of that package's API.
package pairing

import (
	"errors"

	"github.com/cloudflare/circl/ecc/bls12381"
)

// Messages and proofs hash to the curve under different tags, so that neither
// kind of signature can stand in for the other.
const (
	MessageTag = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
	ProofTag   = "BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_"
)

// A Signature is a compressed point of G2, or any other bytes.
type Signature = [bls12381.G2SizeCompressed]byte

// Decode returns the point of a signature. SetBytes checks the subgroup, and at
// this length takes only the compressed form, but it lets the identity through.
func Decode(sig Signature) (*bls12381.G2, error) {
	p := new(bls12381.G2)
	if p.SetBytes(sig[:]) != nil {
		return nil, errors.New("signature is not a point of G2")
	}
	if p.IsIdentity() {
		return nil, errors.New("signature is the identity point")
	}
	return p, nil
}

// Check checks that e(key, H(msg)) = e(G, sig), where G generates G1. With
// key = xG and sig = xH(msg), both sides are e(G, H(msg))^x.
func Check(key *bls12381.G1, tag string, msg []byte, sig Signature) error {
	s, err := Decode(sig)
	if err != nil {
		return err
	}
	quotient := bls12381.ProdPairFrac(
		[]*bls12381.G1{key, bls12381.G1Generator()},
		[]*bls12381.G2{Hash(tag, msg), s},
		[]int{1, -1},
	)
	if !quotient.IsIdentity() {
		return errors.New("signature does not match")
	}
	return nil
}

// Hash is H, which maps a message to G2.
func Hash(tag string, msg []byte) *bls12381.G2 {
	p := new(bls12381.G2)
	p.Hash(msg, []byte(tag))
	return p
}
