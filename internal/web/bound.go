package web

import (
	"cmp"
	"fmt"
	"math"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/filterfile"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
)

// The log states no counts, so they are worked out from a release's inputs. Beyond
// maxCounted bytes that is an audit's work, and the bound is left out: an estimate
// from the filter alone can be several times off.
const (
	maxCounted = 32 << 20
	issuerCost = 16 << 10 // of its files and signatures, as bytes of a budget
)

// A bound is the information bound of a release's full filter.
type bound struct {
	Bytes                 int64
	Certificates, Revoked uint64
	Missing               string // why it is not known, or empty
}

// charted returns the channel whose filters stand for a release.
func charted(r *formats.Release) formats.Channel {
	if len(r.Channels) == 0 {
		return formats.Channel{}
	}
	return r.Channels[0] // "all" sorts first
}

func (s *site) bound(v *visit, r *formats.Release) bound {
	b, err := s.bounds.get(r.Ref(), func() (bound, error) { return s.count(v, r) })
	if err != nil {
		b.Missing = s.explain(err)
	}
	return b
}

func (s *site) count(v *visit, r *formats.Release) (none bound, err error) {
	if err := cmp.Or(rules.Check(r), v.budget.spend(r.Inputs.Size)); err != nil {
		return none, err
	}
	index, err := public.Parse(v.ctx, s.source, r.Inputs, formats.ParseInputs)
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
		if bytes += h.bytes; bytes > maxCounted {
			return bound{Missing: fmt.Sprintf("its inputs are over %d MiB, too many to count for a page", maxCounted>>20)}, nil
		}
	}
	v.budget -= budget(bytes)
	judged, err := derive.Judge(v.ctx, s.source, r)
	if err != nil {
		return none, err
	}
	u, err := derive.Universe(v.ctx, s.source, charted(r).Name, judged, nil)
	if err != nil {
		return none, err
	}
	cost, err := filterfile.Count(v.ctx, u)
	if err != nil {
		return none, err
	}
	return bound{Bytes: int64(math.Ceil(*cost.Bound)), Certificates: *cost.Certificates, Revoked: *cost.Revoked}, nil
}
