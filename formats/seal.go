package formats

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// A PublicKey is a compressed point of BLS12-381's G1.
type PublicKey = [48]byte

// A Signature is a compressed point of BLS12-381's G2.
type Signature = [96]byte

// A CosignerKey is a public key with its proof of possession. Its text form is
// the base64 of the two.
type CosignerKey struct {
	Key   PublicKey
	Proof Signature
}

// String returns the key's text form.
func (k CosignerKey) String() string { return base64Text(slices.Concat(k.Key[:], k.Proof[:])) }

func (f *fields) cosignerKey() CosignerKey {
	var b [len(PublicKey{}) + len(Signature{})]byte
	f.base64(b[:])
	return CosignerKey{PublicKey(b[:len(PublicKey{})]), Signature(b[len(PublicKey{}):])}
}

// A Roster is the ordered keys that may sign a release. It says nothing of who
// holds them: that is for each verifier's policy.
//
//	limelite/roster/v1
//	key KEY    for each, none twice
type Roster []CosignerKey

// Index returns the position of key in the roster, or -1.
func (r Roster) Index(key PublicKey) int {
	return slices.IndexFunc(r, func(k CosignerKey) bool { return k.Key == key })
}

// Marshal encodes the roster.
func (r Roster) Marshal() []byte {
	out := newLines("roster")
	for _, k := range r {
		out.add("key", k.String())
	}
	return out.Bytes()
}

// ParseRoster decodes a roster.
func ParseRoster(data []byte) (Roster, error) {
	var r Roster
	seen := map[PublicKey]bool{}
	err := parseLines(data, "roster", func(_ string, f *fields) {
		k := f.cosignerKey()
		if seen[k.Key] {
			f.check(errors.New("a key is listed twice"))
		}
		seen[k.Key] = true
		r = append(r, k)
	}, func() []byte { return r.Marshal() })
	return r, err
}

// A Bitmap is a set of positions in a roster. Position i is bit i%8, from the
// least significant, of byte i/8. The last byte is not zero.
type Bitmap []byte

// With returns the bitmap with position i added.
func (b Bitmap) With(i int) Bitmap {
	out := make(Bitmap, max(len(b), i/8+1))
	copy(out, b)
	out[i/8] |= 1 << (i % 8)
	return out
}

// Positions returns the positions in the bitmap, in order.
func (b Bitmap) Positions() []int {
	var positions []int
	for i := range 8 * len(b) {
		if b[i/8]>>(i%8)&1 == 1 {
			positions = append(positions, i)
		}
	}
	return positions
}

// A Seal is a release's aggregate signature and who is in it.
//
//	limelite/seal/v1
//	release N REF
//	signers BITMAP SIGNATURE    in hex and base64, unless nobody signed
type Seal struct {
	Number    uint64
	Release   Ref
	Signers   Bitmap
	Signature Signature
}

// Marshal encodes the seal.
func (s *Seal) Marshal() []byte {
	out := newLines("seal")
	out.add("release", numberText(s.Number), s.Release.String())
	if len(s.Signers) > 0 {
		out.add("signers", hex.EncodeToString(s.Signers), base64Text(s.Signature[:]))
	}
	return out.Bytes()
}

// ParseSeal decodes a seal.
func ParseSeal(data []byte) (*Seal, error) {
	s := new(Seal)
	err := parseLines(data, "seal", func(keyword string, f *fields) {
		switch keyword {
		case "release":
			s.Number, s.Release = f.number(), f.ref()
		case "signers":
			w := f.word()
			b, err := hex.DecodeString(w)
			if err != nil || len(b) == 0 || b[len(b)-1] == 0 {
				f.check(fmt.Errorf("%.40q is not a bitmap", w))
			}
			s.Signers = b
			f.base64(s.Signature[:])
		}
	}, s.Marshal)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// A Cosignature is one cosigner's signature of a release, as it is posted to
// the publisher.
//
//	limelite/cosignature/v1
//	release N REF
//	signature KEY SIGNATURE    both in base64
type Cosignature struct {
	Number    uint64
	Release   Ref
	Key       PublicKey
	Signature Signature
}

// Marshal encodes the cosignature.
func (c *Cosignature) Marshal() []byte {
	out := newLines("cosignature")
	out.add("release", numberText(c.Number), c.Release.String())
	out.add("signature", base64Text(c.Key[:]), base64Text(c.Signature[:]))
	return out.Bytes()
}

// ParseCosignature decodes a cosignature.
func ParseCosignature(data []byte) (*Cosignature, error) {
	c := new(Cosignature)
	err := parseLines(data, "cosignature", func(keyword string, f *fields) {
		switch keyword {
		case "release":
			c.Number, c.Release = f.number(), f.ref()
		case "signature":
			f.base64(c.Key[:])
			f.base64(c.Signature[:])
		}
	}, c.Marshal)
	if err != nil {
		return nil, err
	}
	return c, nil
}
