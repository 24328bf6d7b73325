package web

import (
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/filterfile"
	"github.com/limelite-pki/limelite/internal/rules"
)

// The log states no count of revocations. Up to these sizes they are counted from
// the inputs. Beyond them that would be an audit's work, and they are estimated.
const (
	maxCountedIssuers = 64
	maxCountedBytes   = 8 << 20
)

// A bound is the information bound of a release's full filter.
type bound struct {
	Bytes                 float64
	Certificates, Revoked uint64
	Estimated             bool
}

// charted returns the channel whose filters stand for a release.
func charted(r *formats.Release) formats.Channel {
	if len(r.Channels) == 0 {
		return formats.Channel{}
	}
	return r.Channels[0] // "all" sorts first
}

func (s *site) bound(v *visit, r *formats.Release) (bound, error) {
	return s.bounds.get(r.Ref(), func() (bound, error) {
		cost, err := s.count(v, r)
		estimated := err != nil
		if estimated && !errors.Is(err, errLater) {
			cost, err = s.estimate(v, r)
		}
		if err != nil {
			return bound{}, err
		}
		return bound{*cost.Bound, *cost.Certificates, *cost.Revoked, estimated}, nil
	})
}

func (s *site) count(v *visit, r *formats.Release) (none filterfile.Cost, err error) {
	tooLarge := errors.New("too large to count")
	const indexLine = 150 // about, for each manifest
	if r.Inputs.Size > maxCountedIssuers*indexLine {
		return none, tooLarge
	}
	if err := rules.Check(r); err != nil {
		return none, err
	}
	c, err := s.catalog(v, r)
	if err != nil {
		return none, err
	}
	var bytes int64
	for _, is := range c.issuers {
		h, err := s.holdings(v, c, is)
		if err != nil {
			return none, err
		}
		if bytes += h.bytes; bytes > maxCountedBytes {
			return none, tooLarge
		}
	}
	if err := v.budget.spend(bytes); err != nil {
		return none, err
	}
	judged, err := derive.Judge(v.ctx, s.source, r)
	if err != nil {
		return none, err
	}
	u, err := derive.Universe(v.ctx, s.source, charted(r).Name, judged, nil)
	if err != nil {
		return none, err
	}
	return filterfile.Count(v.ctx, u)
}

func (s *site) estimate(v *visit, r *formats.Release) (none filterfile.Cost, err error) {
	f, _ := r.Filter(charted(r).Name, "clubcard")
	if f.Full.IsZero() {
		return none, errors.New("its inputs cannot be counted here, and it has no clubcard to estimate from")
	}
	if err := v.budget.spend(f.Full.Size); err != nil {
		return none, err
	}
	data, err := s.source.Blob(v.ctx, f.Full, nil)
	if err != nil {
		return none, err
	}
	return filterfile.Estimate(data)
}
