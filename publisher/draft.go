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
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/rules/revset"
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
	kept           []pki.Dossier  // of previous
	sealed         *derive.Inputs // of the last sealed release, if it carries revocations

	docket    docket
	submitted []*promise.Input // of the docket, the oldest first

	supply *supply
	remote remote
	client *fetch.Client
	shards *derive.Shards

	issued   map[formats.Issuer][]*pki.Certificate
	disputes map[formats.Issuer]revset.Disputes // of this run's inputs

	index     *formats.Inputs
	manifests map[formats.Issuer]*formats.Manifest
	readings  map[formats.Digest]*formats.Reading
}

// draft gathers the inputs of the release that follows h.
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
	if err := d.loadSealed(ctx, h.Sealed); err != nil {
		return nil, err
	}
	if err := d.readSubmitted(ctx, h); err != nil {
		return nil, err
	}
	remote := d.remoteSources()
	if err := d.readRemote(ctx, remote); err != nil {
		return nil, err
	}
	d.supplySubmitted()
	g := d.gather(d.wholePool())
	d.issued = g.Issued
	if err := d.startManifests(ctx, g); err != nil {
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
	d.reportOldRules()
	// Judging reads the CRLs again, and the filters need the memory.
	d.kept, d.remote.downloads = nil, nil
	return d, nil
}

// newDraft starts a draft from the inputs that carry over. An unsealed release
// from a wrong clock is passed over, since it has dropped what had not yet expired.
func (p *Publisher) newDraft(ctx context.Context, h *history.Head, req Request) (*draft, error) {
	at, err := p.releaseTime(h, req)
	if err != nil {
		return nil, err
	}
	set, err := rules.Next(p.policy, h.Last)
	if err != nil {
		return nil, err
	}
	d := &draft{Draft: assemble.NewDraft(p.source, p.config.Origin, set, at), p: p, req: req, report: new(Report), client: p.fetchClient()}
	d.shards, d.manifests = &derive.Shards{Blobs: d.Blobs}, map[formats.Issuer]*formats.Manifest{}
	d.previousInputs, d.sealed = derive.NoInputs(), derive.NoInputs()
	d.disputes = map[formats.Issuer]revset.Disputes{}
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
		if c.Under(d.Rules).IsCA {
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

func (d *draft) wholePool() pki.Pool {
	return pki.Pool{Certificates: d.supply.Certificates, CRLs: d.supply.CRLs, Responses: d.supply.Responses, Kept: d.kept}
}

func (d *draft) removed(dossier pki.Dossier) bool {
	return slices.Contains(d.req.Remove, dossier.Issuer)
}

// configured returns pool with what the request and the config say of its issuers.
func (d *draft) configured(pool pki.Pool) pki.Pool {
	pool.Kept = slices.DeleteFunc(slices.Clone(pool.Kept), d.removed)
	pool.OwnCRLsOnly = map[formats.Issuer]bool{}
	for issuer, c := range d.supply.issuers {
		pool.OwnCRLsOnly[issuer] = c.OwnCRLsOnly
	}
	pool.Unseen = func(issuer formats.Issuer) bool { return d.settledCoverage(issuer) != formats.CoverageList }
	return pool
}

// gather sorts a pool by issuer. What was just fetched may be newer than the
// draft, so it first brings the release's time up to the clock.
func (d *draft) gather(pool pki.Pool) pki.Gathered {
	if d.req.At.IsZero() {
		d.Release.Time = later(d.Release.Time, clamp(d.p.opts.Now()))
	}
	g := pki.Gather(d.Rules, d.Release.Time, d.configured(pool), d.supply.roots)
	g.Dossiers = slices.DeleteFunc(g.Dossiers, d.removed)
	for issuer, disputes := range g.Disputes {
		d.disputes[issuer] = append(d.disputes[issuer], disputes...)
	}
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
		if err := d.dispute(ctx, m, dossier); err != nil {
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
			d.reportOrphans(dossier, dossiers)
		}
	}
	if len(manifests) == 0 && d.previous == nil {
		return d.noIssuers()
	}
	return nil
}

// judge judges the manifests, and adds what is carried from the last sealed release,
// which may be nil.
func (d *draft) judge(ctx context.Context, sealed *formats.Release) error {
	d.index.Parked = maps.Clone(d.previousInputs.Parked)
	maps.DeleteFunc(d.index.Parked, func(issuer formats.Issuer, _ []formats.Ref) bool { return d.manifests[issuer] != nil })
	carrier, err := d.judgeAndCarry(ctx, sealed)
	if err != nil {
		return err
	}
	for _, is := range d.Judged.Issuers {
		is.Manifest.Faults = append(is.Manifest.Faults, outOfScope(d.Release.Time, is, d.issued[is.Issuer])...)
		for _, anchor := range is.Manifest.Anchors {
			if !slices.Contains(d.p.policy.Anchors, anchor) && !slices.Contains(d.report.NewAnchors, anchor) {
				d.report.NewAnchors = append(d.report.NewAnchors, anchor)
			}
		}
		vanished, err := carrier.Vanished(ctx, d.Release.Time, is)
		if err != nil {
			return err
		}
		d.reportVanished(is.Name.Short(), vanished)
	}
	// Faults decide no answer, so the judgement stands.
	d.SetInputs(d.Judged.Inputs.Inputs, d.Judged.ByIssuer)
	d.describeIssuers()
	d.supply, d.issued = nil, nil
	return nil
}

func (d *draft) noIssuers() error {
	message := "nothing to publish: the inputs hold no unexpired CA certificate"
	if len(d.report.Skipped) > 0 {
		message += " (" + d.report.Skipped[0].String() + ")"
	}
	before := len(d.report.Warnings)
	if d.reportOldRules(); len(d.report.Warnings) > before {
		message += "; " + d.report.Warnings[before]
	}
	return errors.New(message)
}
