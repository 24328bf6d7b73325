package web

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

// The log states no counts, and its shards repeat serials and keep expired ones.
// So the counts are worked out from a release's inputs, within these limits.
type limits struct {
	bytes   int64  // of inputs that a visit counts itself, and of CRLs that are judged together
	serials uint64 // of one issuer, beyond which a sample is counted
}

func defaultLimits() limits { return limits{bytes: 32 << 20, serials: 1 << 22} }

// issuerCost is that of an issuer's files and signatures, as bytes of a budget.
const issuerCost = 16 << 10

// A bound is the information bound of a release's full filter.
type bound struct {
	Bytes                 int64
	Certificates, Revoked uint64
	InSets                uint64 // revocations that are in no filter
	About                 string // goes before Certificates and Bytes, if they come from a sample
	Missing               string // why it is not known, or empty

	large bool // left to the counter
}

// AllRevoked returns the revocations in the filter and in the sets.
func (b bound) AllRevoked() uint64 { return b.Revoked + b.InSets }

// charted returns the channel whose filters stand for a release.
func charted(r *formats.Release) formats.Channel {
	if len(r.Channels) == 0 {
		return formats.Channel{}
	}
	return r.Channels[0] // "all" sorts first
}

func (s *site) bound(v *visit, r *formats.Release) bound {
	b, err := s.bounds.get(r.Ref(), func() (bound, error) { return s.countSmall(v, r) })
	recent := r.Number+chartLength > v.last.Number || r.Number == v.current().Number
	if b.large || errors.Is(err, errLater) && recent {
		b, err = s.counter.get(r, recent)
	}
	if err != nil {
		b.Missing = s.explain(err)
	}
	return b
}

// countSmall counts a release if the visitor can wait for that.
func (s *site) countSmall(v *visit, r *formats.Release) (none bound, err error) {
	_, err = rules.For(r)
	if err := cmp.Or(err, v.budget.spend(r.Inputs.Size)); err != nil {
		return none, err
	}
	index, err := blob.Parse(v.ctx, s.source, r.Inputs, formats.ParseInputs)
	if err != nil {
		return none, err
	}
	var bytes int64
	for _, m := range index.Manifests {
		h, err := s.manifest(v, m.Ref)
		if err != nil {
			return none, err
		}
		v.budget -= issuerCost
		if bytes += h.bytes; bytes > s.limits.bytes {
			return bound{large: true}, nil
		}
	}
	v.budget -= budget(bytes)
	return s.count(v.ctx, r)
}

// count judges a few issuers at a time, so its memory follows the largest issuer
// and not the release.
func (s *site) count(ctx context.Context, r *formats.Release) (none bound, err error) {
	if _, err := rules.For(r); err != nil {
		return none, err
	}
	index, err := blob.Parse(ctx, s.source, r.Inputs, formats.ParseInputs)
	if err != nil {
		return none, err
	}
	var tally filterfile.Tally
	var inSets uint64
	var batch []formats.Issuer
	var bytes int64
	for i, named := range index.Manifests {
		m, err := blob.Parse(ctx, s.source, named.Ref, formats.ParseManifest)
		if err != nil {
			return none, err
		}
		for _, ref := range slices.Concat([]formats.Ref{named.Ref}, m.CRLs, m.Packs) {
			bytes += ref.Size
		}
		if batch = append(batch, named.Issuer); bytes < s.limits.bytes && i+1 < len(index.Manifests) {
			continue
		}
		if err := s.tally(ctx, &tally, &inSets, r, batch); err != nil {
			return none, err
		}
		batch, bytes = nil, 0
	}
	b := bound{Bytes: int64(math.Ceil(tally.Bound)), Certificates: tally.Certificates, Revoked: tally.Revoked, InSets: inSets}
	if tally.Sampled {
		b.About = "about "
	}
	return b, nil
}

func (s *site) tally(ctx context.Context, t *filterfile.Tally, inSets *uint64, r *formats.Release, issuers []formats.Issuer) error {
	judged, err := derive.JudgeSome(ctx, s.source, r, issuers...)
	if err != nil {
		return err
	}
	// The issuers of their signers came too, and are counted in their own turn.
	judged.Issuers = slices.DeleteFunc(judged.Issuers, func(is *derive.Issuer) bool { return !slices.Contains(issuers, is.Issuer) })
	carries, err := rules.Channel(charted(r).Name)
	if err != nil {
		return err
	}
	for _, is := range judged.Issuers {
		*inSets += uint64(is.Unfiltered(carries))
	}
	u, err := derive.Universe(ctx, s.source, charted(r).Name, judged, nil)
	if err != nil {
		return err
	}
	for i, block := range u.Blocks {
		u.Blocks[i].Parts = nil // which keep all that they have seen
		if err := t.Add(ctx, block, s.limits.serials); err != nil {
			return err
		}
	}
	return nil
}
