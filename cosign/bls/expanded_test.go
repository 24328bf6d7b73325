package bls

import (
	"math/rand/v2"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/ecc/bls12381/ff"
)

// TestSum compares the sum with circl's, through doubling and the identity.
func TestSum(t *testing.T) {
	var keys []PublicKey
	for seed := range byte(3) {
		k := *generate(t, seed).Public()
		negated := k
		negated.point.Neg()
		keys = append(keys, k, negated)
	}
	rng := rand.New(rand.NewPCG(1, 0))
	order := []int{0, 0, 1, 1}
	for range 40 {
		order = append(order, rng.IntN(len(keys)))
	}
	var want bls12381.G1
	want.SetIdentity()
	var sum projective
	sum.y.SetOne()
	for step, i := range order {
		var x, y ff.Fp
		e := keys[i].Expand()
		if x.UnmarshalBinary(e[:ff.FpSize]) != nil || y.UnmarshalBinary(e[ff.FpSize:]) != nil {
			t.Fatal("a key does not expand to its coordinates")
		}
		sum.add(x, y)
		want.Add(&want, &keys[i].point)
		if got, err := sum.point(); want.IsIdentity() {
			wantError(t, err, "identity")
		} else if err != nil || !got.IsEqual(&want) {
			t.Fatalf("step %d: the sums differ: %v", step, err)
		}
	}
}

func TestVerifyExpanded(t *testing.T) {
	msg := []byte(message)
	a, b := generate(t, 1), generate(t, 2)
	x, y := a.Public().Expand(), b.Public().Expand()
	both := aggregate(t, a.Sign(msg), b.Sign(msg))
	if err := VerifyExpanded([]Expanded{x, y}, msg, both); err != nil {
		t.Fatal(err)
	}
	offCurve := y
	offCurve[len(y)-1] ^= 1
	wantError(t, VerifyExpanded(nil, msg, both), "no keys")
	wantError(t, VerifyExpanded([]Expanded{x}, msg, both), "does not match")
	wantError(t, VerifyExpanded([]Expanded{x, y}, []byte("release 8"), both), "does not match")
	wantError(t, VerifyExpanded([]Expanded{x, x}, msg, aggregate(t, a.Sign(msg), a.Sign(msg))), "repeats")
	wantError(t, VerifyExpanded([]Expanded{x, offCurve}, msg, both), "point of G1")
	wantError(t, VerifyExpanded([]Expanded{{}}, msg, both), "")
	wantError(t, VerifyExpanded([]Expanded{x, {0xff}}, msg, both), "damaged")
}
