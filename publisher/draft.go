package publisher

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A draft is a release in the making, with what its inputs are drawn from.
type draft struct {
	*assemble.Draft
	p       *Publisher
	req     Request
	preview bool // nothing may be written
	report  *Report

	parameters []byte // of the cascades; nil for the default

	previous       *formats.Release // whose inputs carry over; nil for the first
	previousInputs *derive.Inputs
	kept           []pki.Dossier // of previous

	supply *supply
	remote remote
	client *fetch.Client
	shards *derive.Shards

	index     *formats.Inputs
	manifests map[formats.Issuer]*formats.Manifest
	readings  map[formats.Digest]*formats.Reading
}

// draft gathers and judges the inputs of the release that follows h.
func (p *Publisher) draft(ctx context.Context, h *history.Head, req Request, preview bool) (*draft, error) {
	d, err := p.newDraft(ctx, h, req)
	if err != nil {
		return nil, err
	}
	defer d.client.Close()
	d.preview = preview
	if err := d.readParameters(); err != nil {
		return nil, err
	}
	for _, issuer := range req.Remove {
		if d.previousInputs.ByIssuer[issuer] == nil {
			return nil, fmt.Errorf("cannot remove the issuer %s: the last release does not have it", issuer)
		}
	}
	if d.supply, err = d.readSupply(ctx); err != nil {
		return nil, err
	}
	if err := d.loadKept(ctx); err != nil {
		return nil, err
	}
	remote := d.remoteSources()
	if err := d.readRemote(ctx, remote); err != nil {
		return nil, err
	}
	g := d.gather(pki.Pool{Certificates: d.supply.Certificates, CRLs: d.supply.CRLs, Responses: d.supply.Responses, Kept: d.kept})
	if err := d.growUniverses(ctx, g); err != nil {
		return nil, err
	}
	d.reportRefusals(g)
	if len(g.Dossiers) == 0 && d.previous == nil {
		return nil, d.noIssuers()
	}
	if err := finishRemote(ctx, remote, &g); err != nil {
		return nil, err
	}
	if err := d.settle(ctx, g.Dossiers); err != nil {
		return nil, err
	}
	// Judging reads the CRLs again, and the filters need the memory.
	d.kept, d.remote.downloads = nil, nil
	if err := d.judge(ctx, g.Issued); err != nil {
		return nil, err
	}
	d.supply = nil
	return d, nil
}

// newDraft starts a draft from the inputs that carry over. An unsealed release
// from a wrong clock is passed over, since it has dropped what had not yet expired.
func (p *Publisher) newDraft(ctx context.Context, h *history.Head, req Request) (*draft, error) {
	at, err := p.releaseTime(h, req)
	if err != nil {
		return nil, err
	}
	d := &draft{Draft: assemble.NewDraft(p.source, p.config.Origin, rules.Newest(), at), p: p, req: req, report: new(Report), client: p.fetchClient()}
	d.shards, d.manifests = &derive.Shards{Blobs: d.Blobs}, map[formats.Issuer]*formats.Manifest{}
	d.previousInputs = derive.NoInputs()
	for r, err := range history.Before(ctx, d.Blobs, h.Last, 0) {
		if err != nil {
			return nil, err
		}
		if !r.Time.After(at) {
			d.previous = r
			break
		}
		d.report.warn(fmt.Sprintf("release %d is dated later than this one, so the inputs that it brought must be given again", r.Number))
	}
	if d.previous != nil {
		if d.previousInputs, err = derive.Load(ctx, d.Blobs, d.previous); err != nil {
			return nil, err
		}
	}
	d.index = derive.NoInputs().Inputs
	maps.Copy(d.index.Skipped, d.previousInputs.Skipped)
	return d, nil
}

// loadKept reads the previous release's signed inputs. One whose blob is lost
// may be supplied again, or go with its issuer.
func (d *draft) loadKept(ctx context.Context) error {
	for _, c := range d.supply.CRLs {
		d.Blobs.Put(c.DER())
	}
	for _, c := range d.supply.Certificates {
		if c.IsCA {
			d.Blobs.Put(c.Raw)
		}
	}
	for _, named := range d.previousInputs.Manifests {
		m := *d.old(named.Issuer)
		if slices.Contains(d.req.Remove, m.Issuer) {
			m.CRLs, m.Packs = nil, nil
		}
		dossier, err := derive.Dossier(ctx, d.Blobs, &m)
		if err != nil {
			return fmt.Errorf("an input of the issuer %s is lost, so supply it again or restore it from a backup or a witness: %w", m.Issuer, err)
		}
		d.kept = append(d.kept, dossier)
	}
	return nil
}

// gather sorts a pool by issuer. What was just fetched may be newer than the
// draft, so it first brings the release's time up to the clock.
func (d *draft) gather(pool pki.Pool) pki.Gathered {
	if d.req.At.IsZero() {
		d.Release.Time = later(d.Release.Time, clamp(d.p.opts.Now()))
	}
	removed := func(dossier pki.Dossier) bool { return slices.Contains(d.req.Remove, dossier.Issuer) }
	pool.Kept = slices.DeleteFunc(slices.Clone(pool.Kept), removed)
	g := pki.Gather(d.Release.Time, pool, d.supply.roots)
	g.Dossiers = slices.DeleteFunc(g.Dossiers, removed)
	return g
}

// old returns an issuer's manifest in the previous release, or an empty one.
func (d *draft) old(issuer formats.Issuer) *formats.Manifest {
	if m := d.previousInputs.ByIssuer[issuer]; m != nil {
		return m
	}
	return new(formats.Manifest)
}

func nameOf(dossier pki.Dossier) string { return dossier.Certificates[0].Subject.Short() }

// growUniverses starts each issuer's manifest, with the supplied certificates
// and lists, and its declaration.
func (d *draft) growUniverses(ctx context.Context, g pki.Gathered) error {
	issued := map[formats.Issuer][]*pki.Certificate{}
	for _, dossier := range g.Dossiers {
		issued[dossier.Issuer] = g.Issued[dossier.Issuer]
	}
	lists, err := d.supply.sortLists(issued, d.req.ListIssuer)
	if err != nil {
		return err
	}
	for _, dossier := range g.Dossiers {
		m, old := &formats.Manifest{Issuer: dossier.Issuer, Partitions: d.remote.partitions[dossier.Issuer]}, d.old(dossier.Issuer)
		dated, err := d.growUniverse(ctx, m, old, dossier, issued[m.Issuer], lists[m.Issuer])
		if err != nil {
			return err
		}
		if !d.req.Withdraw {
			m.Declared = old.Declared
		}
		if (d.req.Complete || d.supply.issuers[m.Issuer].Complete) && dated.After(m.Declared) {
			if d.supply.damaged() {
				d.report.warn(nameOf(dossier) + " is not declared complete this time, since a file that could not be read may hold its certificates")
			} else {
				m.Declared = dated
			}
		}
		d.manifests[m.Issuer] = m
	}
	return nil
}

// settle completes the manifest of each issuer that is alive, drops the others,
// and announces those that go before their time.
func (d *draft) settle(ctx context.Context, dossiers []pki.Dossier) error {
	manifests := map[formats.Issuer]*formats.Manifest{}
	for _, dossier := range dossiers {
		m := d.manifests[dossier.Issuer]
		if m == nil || !derive.Alive(d.Release.Time, dossier, m) {
			d.report.warn(nameOf(dossier) + " is left out: it has expired, and so have its known certificates")
			continue
		}
		if err := d.retain(ctx, m, d.old(m.Issuer), dossier); err != nil {
			return err
		}
		manifests[m.Issuer] = m
	}
	d.manifests = manifests
	for _, dossier := range d.kept {
		if manifests[dossier.Issuer] == nil && derive.Alive(d.Release.Time, dossier, d.old(dossier.Issuer)) {
			d.index.Removed = append(d.index.Removed, dossier.Issuer)
			d.skipCT(dossier.Issuer)
			d.report.warn(nameOf(dossier) + " is removed, with all its inputs")
		}
	}
	if len(manifests) == 0 && d.previous == nil {
		return d.noIssuers()
	}
	return nil
}

// judge stages the manifests and judges them as an auditor will: from the
// blobs, and not from what is in hand.
func (d *draft) judge(ctx context.Context, issued map[formats.Issuer][]*pki.Certificate) (err error) {
	d.SetInputs(d.index, d.manifests)
	if d.Judged, err = derive.Judge(ctx, d.Blobs, d.Release); err != nil {
		return err
	}
	for _, is := range d.Judged.Issuers {
		is.Manifest.Faults = append(is.Manifest.Faults, outOfScope(d.Release.Time, is, issued[is.Issuer])...)
		for _, anchor := range is.Manifest.Anchors {
			if !slices.Contains(d.p.policy.Anchors, anchor) && !slices.Contains(d.report.NewAnchors, anchor) {
				d.report.NewAnchors = append(d.report.NewAnchors, anchor)
			}
		}
	}
	// Faults decide no answer, so the judgement stands.
	d.SetInputs(d.Judged.Inputs.Inputs, d.Judged.ByIssuer)
	d.report.describeIssuers(d.Judged, d.supply.sorted)
	return nil
}

func (d *draft) noIssuers() error {
	message := "nothing to publish: the inputs hold no unexpired CA certificate"
	if len(d.report.Skipped) > 0 {
		message += " (" + d.report.Skipped[0].String() + ")"
	}
	return errors.New(message)
}
