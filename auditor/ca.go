package auditor

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkCAs notes the CAs' own faults, which the publisher has only passed on.
func (o *outside) checkCAs(ctx context.Context) error {
	shards := &derive.Shards{Blobs: o.sources}
	for _, is := range o.now.Issuers {
		vanished, err := o.vanished(ctx, shards, is)
		if err != nil {
			return err
		}
		for _, r := range vanished[:min(shown, len(vanished))] {
			o.blameCA(VanishedSerial, is, r.Serial, r.Input, "has vanished from its CA's CRL before its expiry, and stays revoked")
		}
		if len(is.Dossier.CRLs) > 0 && len(is.Dossier.Responses) > 0 {
			if err := o.compareOCSP(ctx, shards, is); err != nil {
				return err
			}
		}
	}
	return nil
}

// vanished returns the revocations of known, unexpired certificates that the CA has dropped.
func (o *outside) vanished(ctx context.Context, shards *derive.Shards, is *derive.Issuer) (_ []pki.Revocation, err error) {
	if !o.now.Rules.Classic {
		carrier, err := derive.NewCarrier(ctx, o.sources, o.now.Rules, nil)
		if err != nil {
			return nil, err
		}
		return carrier.Vanished(ctx, o.r.Time, is)
	}
	if len(is.Manifest.Replaced) == 0 { // only an older CRL could show it
		return nil, nil
	}
	kept := pki.Retain(o.now.Rules, o.r.Time, is.Dossier, pki.History{
		Replaced: is.Manifest.Replaced,
		Unexpired: func(serials []formats.Serial) (found map[formats.Serial]bool) {
			found, err = shards.Unexpired(ctx, is.Manifest, o.r.Time, serials)
			return found
		},
	})
	return kept.Vanished, err
}

func (o *outside) blameCA(code Code, is *derive.Issuer, serial formats.Serial, input formats.Digest, what string) {
	o.own.Notes = appendNew(o.own.Notes, Finding{Code: code, Issuer: is.Issuer, Serial: serial, Input: input, Detail: describe(is, serial) + " " + what})
}

// statuses yields what a response says under any of the issuer's names.
func statuses(is *derive.Issuer, resp *pki.Response) iter.Seq[pki.Status] {
	return func(yield func(pki.Status) bool) {
		for _, ca := range is.Dossier.Certificates {
			for s := range resp.Statuses(ca) {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// compareOCSP notes where the newer of a CRL and a response takes back a final
// revocation of the other. The other way round is only news.
func (o *outside) compareOCSP(ctx context.Context, shards *derive.Shards, is *derive.Issuer) error {
	alone := func(d pki.Dossier) *derive.Issuer {
		return &derive.Issuer{Verdict: pki.Judge(o.now.Rules, o.r.Time, []pki.Dossier{d})[0]}
	}
	crls, responses := is.Dossier, is.Dossier
	crls.Responses, responses.CRLs = nil, nil
	crls.Carried, responses.Carried = nil, nil
	byCRL := alone(crls)
	whole := slices.ContainsFunc(byCRL.Scopes, derive.Whole)
	n, unlisted := 0, map[formats.Serial]formats.Digest{}
	for _, resp := range is.Dossier.Responses {
		responses.Responses = []*pki.Response{resp}
		for s := range statuses(is, resp) {
			listed := byCRL.Revocations(s.Serial)
			switch {
			case s.Final && len(listed) == 0 && whole && byCRL.AsOf.After(s.ThisUpdate):
				unlisted[s.Serial] = resp.Digest()
			case n >= shown:
			case !s.Final && len(listed) > 0 && listed[0].Reason != pki.ReasonHold && s.ThisUpdate.After(listed[0].Date()) && len(alone(responses).Vouched) > 0:
				o.blameCA(Disagreement, is, s.Serial, resp.Digest(), "is revoked on its CA's CRL, and good by a later OCSP response")
				n++
			}
		}
	}
	// A CRL need not list a certificate that has expired.
	unexpired, err := shards.Unexpired(ctx, is.Manifest, o.r.Time, slices.Sorted(maps.Keys(unlisted)))
	for _, serial := range slices.Sorted(maps.Keys(unexpired))[:min(shown, len(unexpired))] {
		o.blameCA(Disagreement, is, serial, unlisted[serial], "is revoked by OCSP, and its CA's later CRL does not list it")
	}
	return err
}
