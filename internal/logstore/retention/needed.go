// Package retention decides which blobs a log must keep, and deletes the others.
// The log itself, its bundles, and each release, seal and roster stay for good.
package retention

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// A History is the releases of one state of a log.
type History struct {
	source   *public.Source
	tree     *public.Tree
	releases []release
	seals    []formats.Ref
}

type release struct {
	*formats.Release
	ref    formats.Ref
	index  int64 // of its leaf
	sealed bool
}

// ReadHistory reads the whole of tree. It calls logged, if set, with each leaf.
func ReadHistory(ctx context.Context, source *public.Source, tree *public.Tree, logged func(formats.Leaf)) (*History, error) {
	h := &History{source: source, tree: tree}
	var chain history.Chain
	for e, err := range history.Forward(ctx, source, tree, 0, &chain) {
		switch {
		case err != nil:
			return nil, err
		case e.Release != nil:
			h.releases = append(h.releases, release{Release: e.Release, ref: e.Leaf.Ref, index: e.Index})
		case e.Seal != nil:
			h.seals = append(h.seals, e.Leaf.Ref)
			if chain.Seals(e.Seal) {
				h.releases[len(h.releases)-1].sealed = true
			}
		}
		if logged != nil {
			logged(e.Leaf)
		}
	}
	return h, nil
}

// latest returns the last sealed release, or nil.
func (h *History) latest() *release {
	for i, r := range slices.Backward(h.releases) {
		if r.sealed {
			return &h.releases[i]
		}
	}
	return nil
}

// Needed returns the blobs that it takes to audit each kept release, which include
// those of its base. Releases are kept from the time since, and so is the last
// sealed one with all that follow. first is the first sealed release that is kept.
func (h *History) Needed(ctx context.Context, since time.Time) (needed map[formats.Digest]formats.Ref, first uint64, err error) {
	needed = map[formats.Digest]formats.Ref{}
	for _, seal := range h.seals {
		needed[seal.Digest] = seal
	}
	byRef, latest := map[formats.Ref]release{}, h.latest()
	var start release // the base of the first kept sealed release, if there is one
	for _, r := range h.releases {
		byRef[r.ref], needed[r.ref.Digest], needed[r.Roster.Full.Digest] = r, r.ref, r.Roster.Full
		if first == 0 && r.sealed && (!r.Time.Before(since) || r.index == latest.index) {
			start, first = byRef[r.Base], r.Number
		}
	}
	// Each blob of a release has a leaf after its base's, or is the base's too. So
	// the blobs of start, and the leaves from there on, are all that later ones name.
	whole := []release{start}
	for _, r := range h.releases {
		if r.index < start.index && !r.Time.Before(since) { // unsealed, from a clock that ran ahead
			whole = append(whole, r, byRef[r.Base])
		}
	}
	for _, r := range whole {
		if r.Release == nil {
			continue
		}
		inputs, err := derive.Load(ctx, h.source, r.Release)
		if err != nil {
			return nil, 0, fmt.Errorf("release %d: %w", r.Number, err)
		}
		for _, leaf := range inputs.Leaves(r.Release) {
			needed[leaf.Ref.Digest] = leaf.Ref
		}
	}
	for leaf, err := range h.tree.Leaves(start.index) {
		if err != nil {
			return nil, 0, err
		}
		needed[leaf.Ref.Digest] = leaf.Ref
	}
	return needed, first, nil
}
