package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"fmt"
	"math/big"

	"github.com/ProtonMail/go-crypto/brainpool"
)

// knownCurves returns the curves of rules 2, by OID. Each has cofactor 1, so
// every point on it but infinity is a sound key.
func knownCurves() map[string]elliptic.Curve {
	return map[string]elliptic.Curve{
		oidP224: elliptic.P224(),
		oidP256: elliptic.P256(),
		oidP384: elliptic.P384(),
		oidP521: elliptic.P521(),

		arcBrainpool + "\x07": brainpool.P256r1(),
		arcBrainpool + "\x08": brainpool.P256t1(),
		arcBrainpool + "\x0b": brainpool.P384r1(),
		arcBrainpool + "\x0c": brainpool.P384t1(),
		arcBrainpool + "\x0d": brainpool.P512r1(),
		arcBrainpool + "\x0e": brainpool.P512t1(),
	}
}

// parseCurveKey reads an ECDSA key from its ECParameters and its point.
func parseCurveKey(parameters reader, point []byte) (key crypto.PublicKey, err error) {
	var c elliptic.Curve
	if parameters.peek(tagOID) {
		id := parameters.read(tagOID)
		if c = knownCurves()[string(id)]; c == nil {
			return nil, fmt.Errorf("%w: a key on the curve %s", errAlgorithm, algorithmName(id))
		}
	} else if c, err = parseExplicitCurve(parameters.enter(tagSequence)); err != nil {
		return nil, err
	}
	x, y := parsePoint(c, point)
	if x == nil || !parameters.done() {
		return nil, fmt.Errorf("%w: a malformed key, or one that is not on its curve %s", errAlgorithm, c.Params().Name)
	}
	return &ecdsa.PublicKey{Curve: c, X: x, Y: y}, nil //nolint:staticcheck // the parser of crypto/ecdsa takes only NIST curves
}

// parseExplicitCurve reads a SpecifiedECDomain, from SEC 1, C.2. Every number
// must be a known curve's: whoever may choose the generator can sign for any
// point. The seed takes no part in the arithmetic.
func parseExplicitCurve(r reader) (elliptic.Curve, error) {
	version := r.small(tagInteger)
	field := r.enter(tagSequence)
	switch string(field.read(tagOID)) {
	case oidPrimeField:
	case oidBinaryField:
		return nil, fmt.Errorf("%w: a key on a spelled-out binary curve", errAlgorithm)
	default:
		r.fail()
	}
	prime := unsigned(field.read(tagInteger))
	r.leave(field)
	equation := r.enter(tagSequence)
	a := unsigned(equation.read(tagOctetString))
	b := unsigned(equation.read(tagOctetString))
	equation.optional(tagBitString)
	r.leave(equation)
	generator := r.read(tagOctetString)
	order := unsigned(r.read(tagInteger))
	cofactor := 1
	if r.more() {
		cofactor = r.small(tagInteger)
	}
	if !r.done() || version != 1 {
		return nil, fmt.Errorf("%w: a key whose curve parameters are absent or malformed", errAlgorithm)
	}
	for _, c := range knownCurves() {
		known := c.Params()
		if prime.Cmp(known.P) != 0 || order.Cmp(known.N) != 0 || cofactor != 1 {
			continue
		}
		knownA, knownB := coefficients(c)
		x, y := parsePoint(c, generator)
		if a.Cmp(knownA) == 0 && b.Cmp(knownB) == 0 && x != nil && x.Cmp(known.Gx) == 0 && y.Cmp(known.Gy) == 0 {
			return c, nil
		}
	}
	return nil, fmt.Errorf("%w: a key on a spelled-out curve of %d bits that is no supported NIST or Brainpool curve", errAlgorithm, prime.BitLen())
}

// The first byte of a compressed point, from SEC 1, 2.3.3.
const (
	pointEven = 2
	pointOdd  = 3
)

// parsePoint returns nil unless data is a point on c other than infinity. The
// arithmetic of a Brainpool curve panics on any other.
//
//nolint:staticcheck // only the deprecated functions take any curve
func parsePoint(c elliptic.Curve, data []byte) (x, y *big.Int) {
	p := c.Params().P
	if len(data) != 1+(p.BitLen()+7)/8 || data[0] != pointEven && data[0] != pointOdd {
		return elliptic.Unmarshal(c, data)
	}
	// elliptic.UnmarshalCompressed takes a to be -3, which it is not on the r1 curves.
	a, b := coefficients(c)
	x = unsigned(data[1:])
	y = new(big.Int).Mul(x, x)
	y.Add(y, a).Mul(y, x).Add(y, b).Mod(y, p)
	if x.Cmp(p) >= 0 || y.ModSqrt(y, p) == nil {
		return nil, nil
	}
	if y.Bit(0) != uint(data[0]&1) {
		y.Sub(p, y)
	}
	return x, y
}

// coefficients returns the a and b of y² = x³ + ax + b. The library gives
// neither for the r1 curves, but two points fix the line y² - x³ = ax + b.
func coefficients(c elliptic.Curve) (a, b *big.Int) {
	height := func(x, y *big.Int) *big.Int {
		cube := new(big.Int).Exp(x, big.NewInt(3), nil)
		return cube.Sub(new(big.Int).Mul(y, y), cube)
	}
	g := c.Params()
	x, y := c.Double(g.Gx, g.Gy) //nolint:staticcheck // as in parsePoint
	rise := new(big.Int).Sub(height(x, y), height(g.Gx, g.Gy))
	run := new(big.Int).Sub(x, g.Gx)
	a = new(big.Int).ModInverse(run, g.P)
	a.Mul(a, rise).Mod(a, g.P)
	b = new(big.Int).Mul(a, x)
	b.Sub(height(x, y), b).Mod(b, g.P)
	return a, b
}

func unsigned(b []byte) *big.Int { return new(big.Int).SetBytes(b) }
