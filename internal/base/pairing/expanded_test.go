package pairing

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/ecc/bls12381/ff"
)

// keyOf returns the public key of a secret, and its expanded form.
func keyOf(t *testing.T, secret int64) (p bls12381.G1, _ Expanded) {
	t.Helper()
	var k bls12381.Scalar
	if k.SetUint64(uint64(max(secret, -secret))); secret < 0 {
		k.Neg()
	}
	p.ScalarMult(&k, bls12381.G1Generator())
	e, err := Expand([bls12381.G1SizeCompressed]byte(p.BytesCompressed()))
	if err != nil {
		t.Fatal(err)
	}
	return p, e
}

// sign returns the aggregate signature of keys whose secrets have the given sum.
func sign(sum uint64, msg []byte) Signature {
	var k bls12381.Scalar
	var s bls12381.G2
	k.SetUint64(sum)
	s.ScalarMult(&k, Hash(MessageTag, msg))
	return Signature(s.BytesCompressed())
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error = %v, want one about %q", err, text)
	}
}

// TestSum compares the sum with circl's, through doubling and the identity.
func TestSum(t *testing.T) {
	secrets := []int64{12345, -12345, 67891, -67891, 1 << 50, -1 << 50}
	rng := rand.New(rand.NewPCG(1, 0))
	order := []int{0, 0, 1, 1}
	for range 40 {
		order = append(order, rng.IntN(len(secrets)))
	}
	var want bls12381.G1
	want.SetIdentity()
	var sum projective
	sum.y.SetOne()
	for step, i := range order {
		var x, y ff.Fp
		key, e := keyOf(t, secrets[i])
		if x.UnmarshalBinary(e[:ff.FpSize]) != nil || y.UnmarshalBinary(e[ff.FpSize:]) != nil {
			t.Fatal("a key does not expand to its coordinates")
		}
		sum.add(x, y)
		want.Add(&want, &key)
		if got, err := sum.point(); want.IsIdentity() {
			wantError(t, err, "identity")
		} else if err != nil || !got.IsEqual(&want) {
			t.Fatalf("step %d: the sums differ: %v", step, err)
		}
	}
}

func TestVerifyExpanded(t *testing.T) {
	const a, b = 12345, 67891
	_, x := keyOf(t, a)
	_, y := keyOf(t, b)
	msg := []byte("release 7")
	both := sign(a+b, msg)
	if err := VerifyExpanded([]Expanded{x, y}, msg, both); err != nil {
		t.Fatal(err)
	}
	offCurve := y
	offCurve[len(y)-1] ^= 1
	wantError(t, VerifyExpanded(nil, msg, both), "no keys")
	wantError(t, VerifyExpanded([]Expanded{x}, msg, both), "does not match")
	wantError(t, VerifyExpanded([]Expanded{x, y}, []byte("release 8"), both), "does not match")
	wantError(t, VerifyExpanded([]Expanded{x, x}, msg, sign(a+a, msg)), "repeats")
	wantError(t, VerifyExpanded([]Expanded{x, offCurve}, msg, both), "point of G1")
	wantError(t, VerifyExpanded([]Expanded{{}}, msg, both), "")
	wantError(t, VerifyExpanded([]Expanded{x, {0xff}}, msg, both), "damaged")
	_, err := Expand([bls12381.G1SizeCompressed]byte{0xc0})
	wantError(t, err, "not a public key")
}
