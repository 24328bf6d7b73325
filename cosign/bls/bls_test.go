package bls

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/ecc/bls12381/ff"

	"github.com/limelite-pki/limelite/internal/base/pairing"
)

const message = "release 7"

func generate(t testing.TB, seed byte) *PrivateKey {
	t.Helper()
	k, err := GenerateKey(rand.NewChaCha8([32]byte{seed}))
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func aggregate(t testing.TB, sigs ...Signature) Signature {
	t.Helper()
	sig, err := Aggregate(sigs)
	if err != nil {
		t.Fatal(err)
	}
	return sig
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error = %v, want one about %q", err, text)
	}
}

func identitySignature() Signature { return Signature{0xc0} }

func TestMultiSignature(t *testing.T) {
	msg := []byte(message)
	var keys []*PublicKey
	var sigs []Signature
	for seed := range byte(5) {
		k, err := ParsePrivateKey(generate(t, seed).Bytes())
		if err != nil {
			t.Fatal(err)
		}
		pub, err := ParsePublicKey(generate(t, seed).Public().Bytes(), k.Prove())
		if err != nil {
			t.Fatal(err)
		}
		keys, sigs = append(keys, pub), append(sigs, k.Sign(msg))
		if err := Verify(keys, msg, aggregate(t, sigs...)); err != nil {
			t.Fatalf("%d signers: %v", len(keys), err)
		}
	}
	sig := aggregate(t, sigs...)
	wantError(t, Verify(keys, []byte("release 8"), sig), "does not match")
	wantError(t, Verify(keys[1:], msg, sig), "does not match")
	wantError(t, Verify(keys, msg, aggregate(t, sigs[1:]...)), "does not match")
	if slices.Reverse(sigs); aggregate(t, sigs...) != sig {
		t.Error("the order of the signatures changed the aggregate")
	}
}

// The attacker announces xG - victim, so that the two keys sum to xG.
func TestRogueKey(t *testing.T) {
	victim, attacker := generate(t, 1), generate(t, 2)
	point := victim.public.point
	point.Neg()
	point.Add(&point, &attacker.public.point)
	rogue := [PublicKeySize]byte(point.BytesCompressed())

	unproven, err := decodeKey(rogue)
	if err != nil {
		t.Fatal(err)
	}
	if err := Verify([]*PublicKey{victim.Public(), unproven}, []byte(message), attacker.Sign([]byte(message))); err != nil {
		t.Fatalf("the forgery should work where the proof is not checked: %v", err)
	}

	negated, err := pairing.Decode(victim.Prove())
	if err != nil {
		t.Fatal(err)
	}
	negated.Neg()
	for _, proof := range []Signature{
		attacker.Prove(),
		victim.Prove(),
		attacker.sign(pairing.ProofTag, rogue[:]),
		// This would pass if a proof did not depend on the key that it proves.
		aggregate(t, attacker.Prove(), Signature(negated.BytesCompressed())),
		identitySignature(),
	} {
		_, err := ParsePublicKey(rogue, proof)
		wantError(t, err, "proof of possession")
	}
}

// The identity key and the identity signature satisfy the pairing equation for
// every message.
func TestIdentity(t *testing.T) {
	msg, identityKey := []byte(message), [PublicKeySize]byte{0xc0}
	_, err := ParsePublicKey(identityKey, identitySignature())
	wantError(t, err, "public key is the identity")
	_, err = decodeKey(identityKey)
	wantError(t, err, "public key is the identity")

	k := generate(t, 1)
	wantError(t, Verify([]*PublicKey{k.Public()}, msg, identitySignature()), "signature is the identity")
	_, err = Aggregate([]Signature{k.Sign(msg), identitySignature()})
	wantError(t, err, "signature is the identity")

	// Whoever holds x also holds -x, and can prove both.
	scalar := k.scalar
	scalar.Neg()
	opposite, err := ParsePrivateKey((&PrivateKey{scalar: scalar}).Bytes())
	if err != nil {
		t.Fatal(err)
	}
	proven, err := ParsePublicKey(opposite.Public().Bytes(), opposite.Prove())
	if err != nil {
		t.Fatal(err)
	}
	wantError(t, Verify([]*PublicKey{k.Public(), proven}, msg, identitySignature()), "keys sum to the identity")
	_, err = Aggregate([]Signature{k.Sign(msg), opposite.Sign(msg)})
	wantError(t, err, "signatures sum to the identity")
}

func TestRepeatedKey(t *testing.T) {
	k, msg := generate(t, 1), []byte(message)
	doubled := aggregate(t, k.Sign(msg), k.Sign(msg))
	var sum bls12381.G1
	sum.Add(&k.public.point, &k.public.point)
	if err := pairing.Check(&sum, pairing.MessageTag, msg, doubled); err != nil {
		t.Fatalf("the doubled signature should satisfy the equation: %v", err)
	}
	wantError(t, Verify([]*PublicKey{k.Public(), generate(t, 1).Public()}, msg, doubled), "repeats")
}

// The curve y² = x³ + 4 has the point (0, 2), of order 3. The pairing ignores
// it, so adding it to a key makes a second key that the same secret signs for.
func TestKeyOutsideSubgroup(t *testing.T) {
	k := generate(t, 1)
	affine := k.public.point.Bytes()
	var x, y, two, slope, x3, y3 ff.Fp
	if err := errors.Join(x.UnmarshalBinary(affine[:ff.FpSize]), y.UnmarshalBinary(affine[ff.FpSize:])); err != nil {
		t.Fatal(err)
	}
	two.SetUint64(2)
	slope.Sub(&y, &two)
	x3.Inv(&x)
	slope.Mul(&slope, &x3)
	x3.Sqr(&slope)
	x3.Sub(&x3, &x)
	y3.Sub(&x, &x3)
	y3.Mul(&y3, &slope)
	y3.Sub(&y3, &y)

	var left, right ff.Fp
	left.Sub(&y3, &two)
	right.Add(&y3, &two)
	left.Mul(&left, &right)
	right.Sqr(&x3)
	right.Mul(&right, &x3)
	if left.IsEqual(&right) != 1 {
		t.Fatal("the twin key should be on the curve")
	}
	twin, err := x3.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	twin[0] |= 0x80 | byte(y3.IsNegative())<<5

	for _, key := range [][PublicKeySize]byte{[PublicKeySize]byte(twin), {0x80}} {
		_, err = ParsePublicKey(key, k.sign(pairing.ProofTag, key[:]))
		wantError(t, err, "not a point of G1")
		_, err = decodeKey(key)
		wantError(t, err, "not a point of G1")
	}
}

// G2 is a vanishing share of the curve y² = x³ + 4(1+i), so any point with a
// small x lies outside it.
func TestSignatureOutsideSubgroup(t *testing.T) {
	k, msg, found := generate(t, 1), []byte(message), 0
	for n := range byte(16) {
		var x, b, y ff.Fp2
		x[0].SetUint64(uint64(n))
		b[0].SetUint64(4)
		b[1].SetUint64(4)
		y.Sqr(&x)
		y.Mul(&y, &x)
		y.Add(&y, &b)
		if new(ff.Fp2).Sqrt(&y) == 0 {
			continue
		}
		found++
		sig := Signature{0: 0x80, SignatureSize - 1: n}
		wantError(t, Verify([]*PublicKey{k.Public()}, msg, sig), "not a point of G2")
		_, err := Aggregate([]Signature{k.Sign(msg), sig})
		wantError(t, err, "not a point of G2")
		_, err = ParsePublicKey(k.Public().Bytes(), sig)
		wantError(t, err, "not a point of G2")
	}
	if found == 0 {
		t.Fatal("found no point on the curve")
	}
}

func TestProofIsNotASignature(t *testing.T) {
	k := generate(t, 1)
	key := k.Public().Bytes()
	wantError(t, Verify([]*PublicKey{k.Public()}, key[:], k.Prove()), "does not match")
	_, err := ParsePublicKey(key, k.Sign(key[:]))
	wantError(t, err, "does not match")
}

func TestFlagBits(t *testing.T) {
	k, msg := generate(t, 1), []byte(message)
	for flip := byte(1); flip < 8; flip++ {
		key, sig := k.Public().Bytes(), k.Sign(msg)
		key[0] ^= flip << 5
		sig[0] ^= flip << 5
		if _, err := ParsePublicKey(key, k.Prove()); err == nil {
			t.Errorf("accepted a key with the flags %03b flipped", flip)
		}
		if Verify([]*PublicKey{k.Public()}, msg, sig) == nil {
			t.Errorf("accepted a signature with the flags %03b flipped", flip)
		}
	}
}

func TestEmptyArguments(t *testing.T) {
	k, msg := generate(t, 1), []byte(message)
	_, err := Aggregate(nil)
	wantError(t, err, "no signatures")
	wantError(t, Verify(nil, msg, identitySignature()), "no keys")
	wantError(t, Verify([]*PublicKey{nil}, msg, k.Sign(msg)), "not initialized")
	wantError(t, Verify([]*PublicKey{k.Public(), {}}, msg, k.Sign(msg)), "not initialized")
	wantError(t, Verify([]*PublicKey{k.Public()}, msg, Signature{}), "not a point")
}

func TestBadPrivateKeys(t *testing.T) {
	good := generate(t, 1).Bytes()
	for _, b := range [][]byte{nil, good[1:], append(good, 0), make([]byte, 32), bls12381.Order()} {
		if _, err := ParsePrivateKey(b); err == nil {
			t.Errorf("accepted the private key %x", b)
		}
	}
	_, err := GenerateKey(bytes.NewReader(make([]byte, 1<<16)))
	wantError(t, err, "not random")
	if _, err := GenerateKey(strings.NewReader("short")); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("error = %v, want the reader's", err)
	}
}

// Only one signature verifies, and only one pair of key and proof is within reach.
func FuzzVerify(f *testing.F) {
	k, msg := generate(f, 1), []byte(message)
	goodKey, goodSig, goodProof := k.Public().Bytes(), k.Sign(msg), k.Prove()
	f.Add(goodKey[:], goodSig[:])
	f.Add(goodKey[:], goodProof[:])
	f.Add([]byte{0xc0}, []byte{0xc0})
	f.Fuzz(func(t *testing.T, keyBytes, sigBytes []byte) {
		var key [PublicKeySize]byte
		var sig Signature
		copy(key[:], keyBytes)
		copy(sig[:], sigBytes)
		if err := Verify([]*PublicKey{k.Public()}, msg, sig); (err == nil) != (sig == goodSig) {
			t.Errorf("Verify(%x) = %v", sig, err)
		}
		if _, err := ParsePublicKey(key, sig); (err == nil) != (key == goodKey && sig == goodProof) {
			t.Errorf("ParsePublicKey(%x, %x) = %v", key, sig, err)
		}
	})
}
