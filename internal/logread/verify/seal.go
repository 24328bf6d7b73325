package verify

import (
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/pairing"
)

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
	var keys []pairing.Expanded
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
	if err := pairing.VerifyExpanded(keys, r.Message(), s.Signature); err != nil {
		return nil, fmt.Errorf("the signature is not that of the keys named: %w", err)
	}
	return signers, nil
}

// A ShortfallError reports a true seal that misses a cosigner quorum of the policy.
type ShortfallError struct{ error }

// Admit returns the keys in a bundle's seal, whose roster is given, if the seal is
// true and they meet the policy. from is the bundle's source, for the error.
func (ks *Keys) Admit(p *formats.Policy, b *formats.Bundle, roster formats.Roster, from fmt.Stringer) ([]formats.PublicKey, error) {
	signers, err := ks.Seal(b.Release, roster, b.Seal)
	if err == nil {
		if err = p.CheckSigners(Cosigners(p, signers)); err != nil {
			err = &ShortfallError{err}
		}
	}
	if err != nil {
		return nil, fmt.Errorf("refusing release %d of %s: %w", b.Release.Number, from, err)
	}
	return signers, nil
}

// Cosigners returns the policy's cosigners among keys, each once however many of
// its keys there are. Other keys count for nothing.
func Cosigners(p *formats.Policy, keys []formats.PublicKey) []formats.PolicyCosigner {
	signed, counted := make(map[formats.PublicKey]bool, len(keys)), make(map[string]bool, len(keys))
	for _, key := range keys {
		signed[key] = true
	}
	var cosigners []formats.PolicyCosigner
	for _, c := range p.Cosigners {
		if signed[c.Key.Key] && !counted[c.Name] {
			cosigners, counted[c.Name] = append(cosigners, c), true
		}
	}
	return cosigners
}
