package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// shown bounds the findings of one kind about one filter or issuer.
const shown = 5

// A rebuild is the audit of one release.
type rebuild struct {
	*pass
	own   *Report
	entry public.Entry

	r, base  *formats.Release // base is nil if there is none to start from
	now, old *derive.Judged   // old is nil if base could not be judged

	removed    map[formats.Issuer]formats.Ref // see position.Removed
	unplanned  []formats.Claim                // the filters that cannot be rebuilt without the base or the parameters
	untuned    error                          // why the parameters could not be read
	basePruned bool
	retry      bool
}

// An outcome is what the audit of a release leaves.
type outcome struct {
	*Report
	removed map[formats.Issuer]formats.Ref
	retry   bool // a source failed to answer, which says nothing of what it has
}

// rebuild derives r again and compares, and returns what it found.
func (p *pass) rebuild(ctx context.Context, e public.Entry, r, base *formats.Release) *outcome {
	b := &rebuild{pass: p, own: &Report{Releases: 1}, entry: e, r: r, base: base, removed: map[formats.Issuer]formats.Ref{}}
	errs := b.check(ctx)
	if base != nil && slices.ContainsFunc(errs, func(err error) bool { return p.pruned(base, err) && !p.pruned(r, err) }) {
		// If the blob was not the base's, it is missed again.
		b.own.lostToPruning(b.r.Number)
		b.base, b.old, b.basePruned, b.own.Rebuilt = nil, nil, true, 0
		errs = b.check(ctx)
	}
	for _, err := range errs {
		b.fail(ctx, err)
	}
	return &outcome{b.own, b.removed, b.retry}
}

// check runs every check that it can, and returns why the others failed.
func (b *rebuild) check(ctx context.Context) (errs []error) {
	var err error
	if b.now, err = b.judge(ctx, b.r); err != nil {
		return []error{err}
	}
	if b.base != nil {
		// A base that is malformed or too new has been reported as such.
		if b.old, err = b.judge(ctx, b.base); err != nil && !blob.IsMalformed(err) && !errors.Is(err, formats.ErrVersion) {
			errs = append(errs, err)
		}
	}
	outputs := b.checkOutputs
	if len(b.opts.Issuers) > 0 {
		outputs = b.checkIssuers
	}
	for _, check := range []func(context.Context) error{b.checkInputs, b.checkHistory, b.checkCarried, b.checkPartitions, outputs, b.checkUnplanned, b.checkClients} {
		if err := check(ctx); err != nil {
			errs = append(errs, err)
		}
	}
	return errs
}

// pruned reports whether err is for a blob that r need no longer have.
func (p *pass) pruned(r *formats.Release, err error) bool {
	return errors.Is(err, fs.ErrNotExist) && p.pastRetention(r)
}

func (p *pass) pastRetention(r *formats.Release) bool {
	retention := p.opts.Policy.MinRetention
	return retention > 0 && p.opts.Now().Sub(r.Time) > retention
}

// lostToPruning records that the release could not be checked in full.
func (r *Report) lostToPruning(release uint64) { r.Start = max(r.Start, release+1) }

func (r *Report) notePruned() {
	if r.Start > 0 {
		r.note(Pruned, 0, fmt.Sprintf("the audit starts at release %d: earlier ones need blobs that are gone, as the policy's min-retention allows", r.Start))
	}
}

// try presents a claim about the release. It fails only if it could not check it.
func (b *rebuild) try(ctx context.Context, claim formats.Claim) (proved bool, err error) {
	err = b.accuse(ctx, b.own, claim, b.entry)
	if errors.Is(err, errNoFault) {
		return false, nil
	}
	return err == nil, err
}

// fail reports an error, and blames the publisher only if it is proof.
func (b *rebuild) fail(ctx context.Context, err error) {
	malformed, _ := errors.AsType[*blob.MalformedError](err)
	switch {
	case blob.IsMalformed(err):
		claim := formats.Claim{Code: string(Malformed)}
		claim.Issuer, claim.Blobs = b.owner(ctx, malformed.Ref)
		for _, channel := range channelsWithSets(b.r) {
			// If they are missing, the release itself is at fault.
			if cmp.Or(b.r.Sets(channel).Full, b.r.Ref()) == malformed.Ref {
				claim.Channel, claim.Format, claim.Part = channel, partSets, partSets
			}
		}
		b.charge(ctx, b.own, claim, Finding{Release: b.r.Number, Detail: err.Error()}, b.entry)
	case b.pruned(b.r, err):
		b.own.lostToPruning(b.r.Number)
	default:
		b.retry = b.retry || !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, public.ErrDamaged)
		b.own.unchecked(b.r.Number, err)
	}
}

// owner returns the issuer that a blob is an input of, and the blob if it is a
// shard or the parameters.
func (b *rebuild) owner(ctx context.Context, ref formats.Ref) (formats.Issuer, []formats.Ref) {
	if ref == b.r.Parameters {
		return formats.Issuer{}, []formats.Ref{ref}
	}
	index, err := blob.Parse(ctx, b.sources, b.r.Inputs, formats.ParseInputs)
	if err != nil {
		return formats.Issuer{}, nil
	}
	for _, named := range index.Manifests {
		m, err := blob.Parse(ctx, b.sources, named.Ref, formats.ParseManifest)
		if named.Ref == ref {
			return named.Issuer, nil
		} else if err != nil {
			continue
		}
		for _, leaf := range m.Blobs() {
			if leaf.Ref == ref && leaf.Kind == formats.KindShard {
				return named.Issuer, []formats.Ref{ref}
			} else if leaf.Ref == ref {
				return named.Issuer, nil
			}
		}
	}
	return formats.Issuer{}, nil
}

func (b *rebuild) checkInputs(ctx context.Context) error {
	for _, is := range b.now.Issuers {
		for _, anchor := range is.Manifest.Anchors {
			if !slices.Contains(b.opts.Policy.Anchors, anchor) {
				text := fmt.Sprintf("a CRL signer of %s counts only with \"anchor %s\" in the policy", is.Name.Short(), anchor)
				b.own.Inconclusive = appendNew(b.own.Inconclusive, Finding{Code: MissingAnchor, Issuer: anchor, Detail: text})
			}
		}
	}
	// A blob has its leaf since the last seal, unless that release named it too.
	earlier := map[formats.Leaf]bool{}
	if b.chain.Sealed != nil {
		j, err := b.judge(ctx, b.chain.Sealed)
		if err != nil {
			return nil //nolint:nilerr // that release's own audit has said why
		}
		for _, leaf := range j.Leaves(b.chain.Sealed) {
			earlier[leaf] = true
		}
	}
	leaves := b.now.Leaves(b.r)
	if len(b.opts.Issuers) > 0 { // other issuers that this release needs may be new to the audit
		leaves = b.r.Outputs()
		for _, is := range b.now.Issuers {
			leaves = append(leaves, is.Manifest.Blobs()...)
		}
	}
	leaves = slices.DeleteFunc(leaves, func(leaf formats.Leaf) bool { return earlier[leaf] || b.logged[leaf] })
	for _, leaf := range leaves[:min(shown, len(leaves))] {
		claim := formats.Claim{Code: string(NotLogged), Blobs: []formats.Ref{leaf.Ref}}
		b.charge(ctx, b.own, claim, notLogged(b.r, leaf), b.runFrom(b.entry, formats.KindSeal)...)
	}
	return nil
}
