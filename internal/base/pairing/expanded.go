package pairing

import (
	"errors"
	"fmt"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/ecc/bls12381/ff"
)

// An Expanded is a proved key in the form that is quickest to use again: its two
// coordinates. Decoding a compressed key takes a square root and a subgroup
// check, and a few dozen of those cost more than the signature does.
//
// Nothing checks an Expanded, so keep it where only you can write. Whoever
// chooses one can forge a multi-signature by any group that includes it.
type Expanded [2 * ff.FpSize]byte

// Expand decodes a compressed key, whose proof the caller has checked.
func Expand(key [bls12381.G1SizeCompressed]byte) (Expanded, error) {
	var p bls12381.G1
	if p.SetBytes(key[:]) != nil || p.IsIdentity() {
		return Expanded{}, errors.New("not a public key")
	}
	return Expanded(p.Bytes()), nil
}

// VerifyExpanded is bls.Verify for keys that were stored.
func VerifyExpanded(keys []Expanded, msg []byte, sig Signature) error {
	if len(keys) == 0 {
		return errors.New("no keys to verify with")
	}
	var sum projective
	sum.y.SetOne()
	seen := make(map[Expanded]bool, len(keys))
	for i, k := range keys {
		var x, y ff.Fp
		if x.UnmarshalBinary(k[:ff.FpSize]) != nil || y.UnmarshalBinary(k[ff.FpSize:]) != nil {
			return fmt.Errorf("key %d of %d is damaged", i+1, len(keys))
		}
		if seen[k] {
			return fmt.Errorf("key %d of %d repeats an earlier one", i+1, len(keys))
		}
		seen[k] = true
		sum.add(x, y)
	}
	key, err := sum.point()
	if err != nil {
		return err
	}
	return Check(key, MessageTag, msg, sig)
}

// A projective is the point (x/z, y/z) of the curve y² = x³ + 4. It exists
// because circl makes no point from coordinates without a subgroup check.
type projective struct{ x, y, z ff.Fp }

// add adds the point (x, y), by the formulas of Renes, Costello and Batina,
// which need no special case for doubling or for the identity.
func (p *projective) add(x, y ff.Fp) {
	mul := func(a, b ff.Fp) (c ff.Fp) { c.Mul(&a, &b); return c }
	add := func(a, b ff.Fp) (c ff.Fp) { c.Add(&a, &b); return c }
	sub := func(a, b ff.Fp) (c ff.Fp) { c.Sub(&a, &b); return c }
	var b3 ff.Fp
	b3.SetUint64(3 * 4)

	xx, yy, zz := mul(p.x, x), mul(p.y, y), mul(b3, p.z)
	xy, yz, xz := add(mul(p.x, y), mul(p.y, x)), add(p.y, mul(p.z, y)), mul(b3, add(p.x, mul(p.z, x)))
	plus, minus, xx3 := add(yy, zz), sub(yy, zz), add(xx, add(xx, xx))
	p.x = sub(mul(xy, minus), mul(yz, xz))
	p.y = add(mul(plus, minus), mul(xx3, xz))
	p.z = add(mul(yz, plus), mul(xx3, xy))
}

// point returns p if it is in G1, and is not the identity.
func (p *projective) point() (*bls12381.G1, error) {
	if p.z.IsZero() == 1 {
		return nil, errors.New("the keys sum to the identity point")
	}
	var inverse, x, y ff.Fp
	inverse.Inv(&p.z)
	x.Mul(&p.x, &inverse)
	y.Mul(&p.y, &inverse)
	xBytes, _ := x.MarshalBinary() // never fails
	yBytes, _ := y.MarshalBinary()
	g := new(bls12381.G1)
	if g.SetBytes(append(xBytes, yBytes...)) != nil {
		return nil, errors.New("the keys do not sum to a point of G1")
	}
	return g, nil
}
