package auditor

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// maxRun bounds the entries in a proof that the log lacks something.
const maxRun = 4096

// runFrom returns e and the entries before it, back to one of the given kinds or to
// the start of the log. If they are too many or cannot be read, it returns only e.
func (p *pass) runFrom(e public.Entry, until ...formats.Kind) []public.Entry {
	run := []public.Entry{e}
	for before, err := range p.tree.Backward(e.Index) {
		if err != nil || len(run) == maxRun {
			return run[:1]
		}
		run = append(run, before)
		if leaf, err := formats.ParseLeaf(before.Data); err == nil && slices.Contains(until, leaf.Kind) {
			break
		}
	}
	return run
}

// run checks that the evidence's entries are what runFrom gives, and returns the
// leaves among them but the first. The last is zero at the start of the log.
func (p *proof) run(until ...formats.Kind) (between []formats.Leaf, last formats.Leaf, _ error) {
	for i := 1; i < len(p.Entries); i++ {
		if !last.Ref.IsZero() || p.Entries[i].Proof.N != p.Entries[i-1].Proof.N-1 {
			return nil, last, errIncomplete
		}
		if leaf, err := formats.ParseLeaf(p.Entries[i].Data); err == nil && slices.Contains(until, leaf.Kind) {
			last = leaf
		} else if err == nil {
			between = append(between, leaf)
		}
	}
	if last.Ref.IsZero() && p.Entries[len(p.Entries)-1].Proof.N != 0 {
		return nil, last, errIncomplete
	}
	return between, last, nil
}

// straySeal proves that a seal does not follow its release, or follows another seal.
func (p *proof) straySeal(seal *formats.Seal) (Finding, error) {
	_, last, err := p.run(formats.KindRelease, formats.KindSeal)
	if err != nil || last == (formats.Leaf{Kind: formats.KindRelease, Ref: seal.Release}) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	return Finding{Release: seal.Number, Detail: straySeal}, nil
}

const straySeal = "a seal is not that of the open release before it"

// notLogged proves that a release names a blob that has no leaf since the last
// seal, and that the release of that seal did not name.
func (p *proof) notLogged(ctx context.Context) (Finding, error) {
	r, err := p.release(ctx)
	if err != nil {
		return Finding{}, err
	}
	logged, last, err := p.run(formats.KindSeal)
	if err != nil {
		return Finding{}, err
	}
	if !last.Ref.IsZero() {
		earlier, err := p.namedBySeal(ctx, last.Ref)
		if err != nil {
			return Finding{}, err
		}
		logged = append(logged, earlier...)
	}
	in, err := derive.Load(ctx, p.blobs, r)
	if err != nil {
		return Finding{}, err
	}
	for _, leaf := range in.Leaves(r) {
		if slices.Equal(p.Claim.Blobs, []formats.Ref{leaf.Ref}) && !slices.Contains(logged, leaf) {
			return notLogged(r, leaf), nil
		}
	}
	return Finding{}, errNoFault
}

// namedBySeal returns a leaf for each blob that a seal's release names.
func (p *proof) namedBySeal(ctx context.Context, ref formats.Ref) ([]formats.Leaf, error) {
	seal, err := blob.Parse(ctx, p.blobs, ref, formats.ParseSeal)
	if err != nil {
		return nil, err
	}
	r, err := blob.Parse(ctx, p.blobs, seal.Release, formats.ParseRelease)
	if err != nil {
		return nil, err
	}
	in, err := derive.Load(ctx, p.blobs, r)
	if err != nil {
		return nil, err
	}
	return in.Leaves(r), nil
}

func notLogged(r *formats.Release, leaf formats.Leaf) Finding {
	return Finding{Release: r.Number, Detail: fmt.Sprintf("it names the %s %s, which is not in the log before it", leaf.Kind, leaf.Ref.Digest)}
}
