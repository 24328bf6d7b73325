package formats

import (
	"errors"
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
