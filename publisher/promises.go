package publisher

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// supplySubmitted adds the submitted inputs to the supply. Those of an issuer that
// has been removed wait for its return.
func (d *draft) supplySubmitted() {
	if len(d.submitted) == 0 {
		return
	}
	cas := slices.DeleteFunc(slices.Clone(d.supply.Certificates), func(c *pki.Certificate) bool { return !c.Under(d.Rules).IsCA })
	held := slices.Clone(d.supply.CRLs)
	for _, dossier := range d.kept {
		if !d.removed(dossier) {
			cas, held = append(cas, dossier.Certificates...), append(held, dossier.CRLs...)
		}
	}
	var crls []*pki.CRL
	for _, in := range d.submitted {
		switch {
		case d.supply.has(in.Ref.Digest) || !in.Of(cas):
		case in.CRL != nil:
			crls = append(crls, in.CRL)
		default:
			d.supply.Responses = append(d.supply.Responses, in.Response)
		}
	}
	d.supply.CRLs = append(d.supply.CRLs, worthTaking(crls, held)...)
}

// worthTaking returns the submitted CRLs that should join those held. A release cannot
// drop a current CRL, and a stale one makes a gap, so only a revocation is worth a new
// series. All of that series is then taken, since a later CRL may lift a hold.
func worthTaking(submitted, held []*pki.CRL) (taken []*pki.CRL) {
	for _, c := range slices.Backward(submitted) {
		if !slices.ContainsFunc(taken, c.SameScope) && (c.Continues(held) || c.AddsTo(held)) {
			taken = append(taken, c)
		}
	}
	return slices.DeleteFunc(slices.Clone(submitted), func(c *pki.CRL) bool { return !slices.ContainsFunc(taken, c.SameScope) })
}

// wasSubmitted reports whether a CRL is on the docket.
func (d *draft) wasSubmitted(c *pki.CRL) bool { return slices.Contains(d.docket.refs, c.Ref()) }

// reportStaleSubmitted names each submitted CRL that is stale, and that nothing replaces.
func (d *draft) reportStaleSubmitted(kept pki.Dossier) {
	for _, c := range kept.CRLs {
		if c.FreshAt(d.Release.Time) || !d.wasSubmitted(c) || d.supply.has(c.Digest()) {
			continue
		}
		if !pki.Currencies(d.Rules, d.Release.Time, kept)[c.Digest()].Replaced() {
			d.report.warn(fmt.Sprintf("the submitted CRL %s of %s is past its nextUpdate, so valid certificates in its scope can read unknown: "+
				"supply the CRL that follows it, and keep that delta or partition among the inputs", c.Digest(), nameOf(kept)))
		}
	}
}

// judgeAndCarry judges the manifests with what they carry from the last sealed release.
// It puts back any submitted input without which an auditor would find a promise
// broken, whatever made the draft let it go.
func (d *draft) judgeAndCarry(ctx context.Context, sealed *formats.Release) (*derive.Carrier, error) {
	for {
		if err := d.Judge(ctx, d.index, d.manifests); err != nil {
			return nil, err
		}
		carrier, err := d.Carry(ctx, sealed)
		if err != nil {
			return nil, err
		}
		mended := false
		for _, is := range d.Judged.Issuers {
			owed, err := d.owed(ctx, is)
			if err != nil {
				return nil, err
			}
			for _, in := range owed {
				mended = d.hold(d.manifests[is.Issuer], in) || mended
			}
		}
		if !mended {
			return carrier, nil
		}
	}
}

// owed returns the submitted inputs whose promise the draft breaks for an issuer.
func (d *draft) owed(ctx context.Context, is *derive.Issuer) (owed []*promise.Input, err error) {
	var c *promise.Case
	for _, in := range d.submitted {
		if d.Release.Time.After(in.Until) || slices.Contains(is.Manifest.CRLs, in.Ref) || !in.Of(is.Dossier.Certificates) {
			continue
		}
		if c == nil {
			if c, err = promise.NewCase(ctx, d.Blobs, d.Release, is.Issuer); err != nil {
				return nil, err
			}
			c.Channels = d.p.config.Channels
		}
		if breach, err := c.Breach(ctx, in, c.Manifest.Shards); err != nil {
			return nil, err
		} else if breach != nil {
			owed = append(owed, in)
		}
	}
	return owed, nil
}

// hold adds an input to a manifest, and reports whether it was not there.
func (d *draft) hold(m *formats.Manifest, in *promise.Input) bool {
	refs, data := &m.CRLs, in.DER
	if in.CRL == nil {
		refs, data = &m.Packs, formats.Pack{in.DER}.Marshal()
	}
	if slices.Contains(*refs, formats.RefOf(data)) {
		return false
	}
	*refs = append(*refs, d.Blobs.Put(data))
	return true
}

// stillPromised returns a leaf for each submitted input that the release after this
// one must take in too. That may be dated as early as the last sealed one, which may be nil.
func (d *draft) stillPromised(sealed *formats.Release) (leaves []formats.Leaf) {
	for _, in := range d.submitted {
		if sealed == nil || !sealed.Time.After(in.Until) && !d.succeeded(in, sealed) {
			leaves = append(leaves, formats.Leaf{Kind: kindSubmitted, Ref: in.Ref})
		}
	}
	return leaves
}

// succeeded reports whether keeping the promise of a later CRL keeps that of in.
func (d *draft) succeeded(in *promise.Input, sealed *formats.Release) bool {
	if in.CRL == nil {
		return false
	}
	newest := in.CRL
	for _, other := range d.submitted {
		if c := other.CRL; c != nil && c.SameScope(in.CRL) && c.ThisUpdate.After(newest.ThisUpdate) && !c.ThisUpdate.After(sealed.Time) {
			newest = c
		}
	}
	return newest.Repeats(in.CRL) && slices.ContainsFunc(d.Judged.Issuers, func(is *derive.Issuer) bool {
		if !in.Of(is.Dossier.Certificates) {
			return false
		}
		key := is.Dossier.Certificates[0].SPKI
		return in.CRL.CheckSignatureFrom(key) == nil && newest.CheckSignatureFrom(key) == nil
	})
}
