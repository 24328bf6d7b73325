package publisher

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/assemble"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/files"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/text"
)

// A draft is a release in the making, with what its inputs are drawn from.
type draft struct {
	*assemble.Draft
	report *Report

	previous       *formats.Release // whose inputs carry over; nil for the first
	previousInputs *derive.Inputs

	supply *supply
	shards *derive.Shards
}

// draft gathers and judges the inputs of the release that follows h.
func (p *Publisher) draft(ctx context.Context, h *assemble.Head, req Request) (*draft, error) {
	at, err := p.releaseTime(h, req)
	if err != nil {
		return nil, err
	}
	d := &draft{Draft: assemble.NewDraft(p.source, p.config.Origin, at), report: &Report{Time: at}}
	d.shards = &derive.Shards{Blobs: d.Blobs}
	if d.supply, err = p.readSupply(ctx, req); err != nil {
		return nil, err
	}
	kept, err := d.loadPrevious(ctx, h.Last)
	if err != nil {
		return nil, err
	}
	for _, issuer := range req.Remove {
		if d.previousInputs.ByIssuer[issuer] == nil {
			return nil, fmt.Errorf("cannot remove the issuer %s: the last release does not have it", issuer)
		}
	}
	removed := func(dossier pki.Dossier) bool { return slices.Contains(req.Remove, dossier.Issuer) }
	g := pki.Gather(at, pki.Pool{
		Certificates: d.supply.Certificates, CRLs: d.supply.CRLs, Responses: d.supply.Responses,
		Kept: slices.DeleteFunc(slices.Clone(kept), removed),
	}, d.supply.roots)
	g.Dossiers = slices.DeleteFunc(g.Dossiers, removed)

	manifests, issued, err := d.manifests(ctx, g, req)
	if err != nil {
		return nil, err
	}
	index := new(formats.Inputs)
	for _, old := range kept {
		if !slices.ContainsFunc(manifests, func(m *formats.Manifest) bool { return m.Issuer == old.Issuer }) && alive(at, old, d.previousInputs.ByIssuer[old.Issuer]) {
			index.Removed = append(index.Removed, old.Issuer)
			d.report.warn(old.Certificates[0].Subject.Short() + " is removed, with all its inputs")
		}
	}
	if len(manifests) == 0 && d.previous == nil {
		return nil, d.noIssuers()
	}

	// Judging the staged blobs, and not what is in hand, is what an auditor will do.
	d.SetInputs(index, manifests)
	if d.Judged, err = derive.Judge(ctx, d.Blobs, d.Release); err != nil {
		return nil, err
	}
	for i, is := range d.Judged.Issuers {
		is.Manifest.Faults = append(is.Manifest.Faults, outOfScope(at, is, issued[is.Issuer])...)
		manifests[i] = is.Manifest
		for _, anchor := range is.Manifest.Anchors {
			if !slices.Contains(p.policy.Anchors, anchor) && !slices.Contains(d.report.NewAnchors, anchor) {
				d.report.NewAnchors = append(d.report.NewAnchors, anchor)
			}
		}
	}
	// Faults decide no answer, so the judgement stands.
	d.SetInputs(d.Judged.Inputs.Inputs, manifests)
	d.report.describeIssuers(d.Judged)
	return d, nil
}

// loadPrevious reads the inputs that carry over. An unsealed release from a
// wrong clock is passed over, since it has dropped what had not yet expired.
func (d *draft) loadPrevious(ctx context.Context, r *formats.Release) (_ []pki.Dossier, err error) {
	for r != nil && r.Time.After(d.Release.Time) {
		d.report.warn(fmt.Sprintf("release %d is dated later than this one, so the inputs that it brought must be given again", r.Number))
		if r.Previous.IsZero() {
			r = nil
		} else if r, err = public.Parse(ctx, d.Blobs, r.Previous, formats.ParseRelease); err != nil {
			return nil, err
		}
	}
	d.previous, d.previousInputs = r, &derive.Inputs{Inputs: new(formats.Inputs)}
	if r == nil {
		return nil, nil
	}
	if d.previousInputs, err = derive.Load(ctx, d.Blobs, r); err != nil {
		return nil, err
	}
	return d.previousInputs.Dossiers(ctx, d.Blobs)
}

// manifests returns a manifest for each issuer that is alive, and the
// certificates that this run supplied of each.
func (d *draft) manifests(ctx context.Context, g pki.Gathered, req Request) (manifests []*formats.Manifest, issued map[formats.Issuer][]*pki.Certificate, err error) {
	issued = map[formats.Issuer][]*pki.Certificate{}
	for _, dossier := range g.Dossiers {
		issued[dossier.Issuer] = g.Issued[dossier.Issuer]
	}
	lists, err := d.supply.sortLists(issued, req.ListIssuer)
	if err != nil {
		return nil, nil, err
	}
	faults := d.reportRefusals(g)
	for _, dossier := range g.Dossiers {
		m := &formats.Manifest{Issuer: dossier.Issuer, Faults: faults[dossier.Issuer]}
		old := d.previousInputs.ByIssuer[m.Issuer]
		if old == nil {
			old = new(formats.Manifest)
		}
		dated, err := d.growUniverse(ctx, m, old, dossier, issued[m.Issuer], lists[m.Issuer])
		if err != nil {
			return nil, nil, err
		}
		name := dossier.Certificates[0].Subject.Short()
		if !alive(d.Release.Time, dossier, m) {
			d.report.warn(name + " is left out: it has expired, and so have its known certificates")
			continue
		}
		if !req.Withdraw {
			m.Declared = old.Declared
		}
		if (req.Complete || d.supply.complete[m.Issuer]) && dated.After(m.Declared) {
			if d.supply.damaged() {
				d.report.warn(name + " is not declared complete this time, since a file that could not be read may hold its certificates")
			} else {
				m.Declared = dated
			}
		}
		if err := d.retain(ctx, m, old, dossier); err != nil {
			return nil, nil, err
		}
		manifests = append(manifests, m)
	}
	return manifests, issued, nil
}

// reportRefusals reports what was skipped or refused, and returns the refused
// CRLs and responses as faults of the issuers that they claim to be from.
func (d *draft) reportRefusals(g pki.Gathered) map[formats.Issuer][]formats.Gap {
	for _, skip := range d.supply.Skipped {
		d.report.Skipped = append(d.report.Skipped, skipOf(skip))
	}
	kinds := map[formats.Digest]string{}
	for _, c := range d.supply.CRLs {
		kinds[c.Digest()] = "a CRL"
	}
	for _, r := range d.supply.Responses {
		kinds[r.Digest()] = "an OCSP response"
	}
	const maxFaults = 8
	faults := map[formats.Issuer][]formats.Gap{}
	for _, r := range g.Rejected {
		d.report.Skipped = append(d.report.Skipped, Skip{d.supply.name(r.Input), r.Code, r.Err.Error(), r.Issuers})
		for _, issuer := range r.Issuers {
			fault := formats.Gap{Issuer: issuer, Code: r.Code, Detail: kinds[r.Input] + " was refused: " + r.Err.Error()}
			if kinds[r.Input] != "" && len(faults[issuer]) < maxFaults && !slices.Contains(faults[issuer], fault) {
				faults[issuer] = append(faults[issuer], fault)
			}
		}
	}
	for _, w := range g.Warnings {
		if d.supply.has(w.Input) {
			d.report.warn(d.supply.name(w.Input) + ": " + w.Text)
		}
	}
	return faults
}

func skipOf(s files.Skip) Skip { return Skip{Path: text.Printable(s.Path), Cause: s.Err.Error()} }

func (d *draft) noIssuers() error {
	message := "nothing to publish: the inputs hold no unexpired CA certificate"
	if len(d.report.Skipped) > 0 {
		message += " (" + d.report.Skipped[0].String() + ")"
	}
	return errors.New(message)
}
