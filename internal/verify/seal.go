package verify

import (
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
)

// Keys checks signatures by roster keys, and checks each key's proof of
// possession once. The zero value is ready. It is not safe for concurrent use.
type Keys struct {
	// Proven is the keys whose proofs have been checked. A caller may store it
	// and set it again.
	Proven formats.Roster

	parsed map[formats.CosignerKey]*bls.PublicKey
}

// Key returns k if its proof of possession is valid.
func (ks *Keys) Key(k formats.CosignerKey) (key *bls.PublicKey, err error) {
	if key, ok := ks.parsed[k]; ok {
		return key, nil
	}
	if slices.Contains(ks.Proven, k) {
		key, err = bls.ParseProvenKey(k.Key)
	} else if key, err = bls.ParsePublicKey(k.Key, k.Proof); err == nil {
		ks.Proven = append(ks.Proven, k)
	}
	if err != nil {
		return nil, err
	}
	if ks.parsed == nil {
		ks.parsed = map[formats.CosignerKey]*bls.PublicKey{}
	}
	ks.parsed[k] = key
	return key, nil
}

// Cosignature checks one cosigner's signature of r, whose roster is given, and
// returns the signer's position in it.
func (ks *Keys) Cosignature(r *formats.Release, roster formats.Roster, c *formats.Cosignature) (int, error) {
	i := roster.Index(c.Key)
	if i < 0 {
		return 0, ErrNotInRoster
	}
	seal := &formats.Seal{Number: c.Number, Release: c.Release, Signers: formats.Bitmap{}.With(i), Signature: c.Signature}
	_, err := ks.Seal(r, roster, seal)
	return i, err
}

// ErrNotInRoster is the error for a signer that the release does not expect.
var ErrNotInRoster = errors.New("the key is not in the release's roster")

// Seal checks the aggregate signature of r, whose roster is given, and returns
// the keys that are in it. Only a policy can say what they are worth.
func (ks *Keys) Seal(r *formats.Release, roster formats.Roster, s *formats.Seal) ([]formats.PublicKey, error) {
	if s.Number != r.Number || s.Release != r.Ref() {
		return nil, errors.New("the signature is for another release")
	}
	var signers []formats.PublicKey
	var keys []*bls.PublicKey
	for _, i := range s.Signers.Positions() {
		if i >= len(roster) {
			return nil, fmt.Errorf("the seal names signer %d, and the roster has %d keys", i, len(roster))
		}
		key, err := ks.Key(roster[i])
		if err != nil {
			return nil, fmt.Errorf("roster key %d: %w", i, err)
		}
		signers, keys = append(signers, roster[i].Key), append(keys, key)
	}
	if len(keys) == 0 {
		return nil, nil
	}
	if err := bls.Verify(keys, r.Message(), s.Signature); err != nil {
		return nil, fmt.Errorf("the signature is not that of the keys named: %w", err)
	}
	return signers, nil
}

// Cosigners returns the policy's cosigners among keys. Other keys count for nothing.
func Cosigners(p *formats.Policy, keys []formats.PublicKey) []formats.PolicyCosigner {
	var cosigners []formats.PolicyCosigner
	for _, c := range p.Cosigners {
		if slices.Contains(keys, c.Key.Key) {
			cosigners = append(cosigners, c)
		}
	}
	return cosigners
}
