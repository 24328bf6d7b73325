package derive

import (
	"context"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A fate is what an issuer's shards say of a certificate.
type fate uint8

const (
	unheardOf fate = iota + 1
	expired
	living
)

// unexpired returns the revocations whose certificates may not have expired.
func (c *Carrier) unexpired(ctx context.Context, at time.Time, is, old *Issuer, owed []pki.Revocation, wasByCRL bool) ([]pki.Revocation, error) {
	m := is.Manifest
	if m.Lifetime > 0 {
		owed = slices.DeleteFunc(owed, func(r pki.Revocation) bool { return at.After(r.Since.Add(max(m.Lifetime, pki.Grace))) })
	}
	// Shards are the publisher's word, which must not empty a set.
	if wasByCRL || is.ByCRL() {
		return owed, nil
	}
	fates, err := c.fatesOf(ctx, at, owed, m, old.Manifest)
	if err != nil {
		return nil, err
	}
	if m.CT { // whose shards let a certificate go as soon as it expires
		return slices.DeleteFunc(owed, func(r pki.Revocation) bool { return fates[r.Serial] != living && at.After(r.Since.Add(pki.Grace)) }), nil
	}
	gone := func(r pki.Revocation) bool { return fates[r.Serial] == expired }
	if len(is.names) == 1 {
		return slices.DeleteFunc(owed, gone), nil
	}
	// A certificate under another of the key's names may have the same serial.
	var serials []formats.Serial
	for _, r := range owed {
		if gone(r) {
			serials = append(serials, r.Serial)
		}
	}
	shards, both := &Shards{Blobs: c.blobs}, &formats.Manifest{Issuer: m.Issuer, Shards: slices.Concat(m.Shards, old.Manifest.Shards)}
	for _, name := range is.names {
		digest := name.Digest()
		known, err := shards.Known(ctx, ShardsUnder(both, digest), serials)
		if err != nil {
			return nil, err
		}
		owed = slices.DeleteFunc(owed, func(r pki.Revocation) bool { return r.Name == digest && known[r.Serial] })
	}
	return owed, nil
}

// fatesOf looks for the serials in the shards of m and of its base. It remembers
// what it finds, since a publisher asks again.
func (c *Carrier) fatesOf(ctx context.Context, at time.Time, revocations []pki.Revocation, m, base *formats.Manifest) (map[formats.Serial]fate, error) {
	if c.fates[m.Issuer] == nil {
		c.fates[m.Issuer] = map[formats.Serial]fate{}
	}
	fates := c.fates[m.Issuer]
	var serials []formats.Serial
	for _, r := range revocations {
		if fates[r.Serial] == 0 {
			serials = append(serials, r.Serial)
		}
	}
	shards, both := &Shards{Blobs: c.blobs}, &formats.Manifest{Issuer: m.Issuer, Shards: slices.Concat(m.Shards, base.Shards)}
	unexpired, err := shards.Unexpired(ctx, both, at, serials)
	if err != nil {
		return nil, err
	}
	var gone map[formats.Serial]bool
	if !m.CT {
		if gone, err = shards.Known(ctx, both, slices.DeleteFunc(slices.Clone(serials), func(s formats.Serial) bool { return unexpired[s] })); err != nil {
			return nil, err
		}
	}
	for _, serial := range serials {
		switch {
		case unexpired[serial]:
			fates[serial] = living
		case gone[serial]:
			fates[serial] = expired
		default:
			fates[serial] = unheardOf
		}
	}
	return fates, nil
}

// Vanished returns the carried revocations that a CA has dropped from its CRL,
// though the certificate is known and has not expired.
func (c *Carrier) Vanished(ctx context.Context, at time.Time, is *Issuer) ([]pki.Revocation, error) {
	var dropped []pki.Revocation
	for _, r := range is.Revoked {
		if r.Carried() && !r.OCSP {
			dropped = append(dropped, r)
		}
	}
	fates, err := c.fatesOf(ctx, at, dropped, is.Manifest, new(formats.Manifest))
	return slices.DeleteFunc(dropped, func(r pki.Revocation) bool { return fates[r.Serial] != living }), err
}
