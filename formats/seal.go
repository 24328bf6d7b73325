package formats

import (
	"encoding/hex"
	"fmt"
)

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
