package derive

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A Plan is a release's logged parameters: its channels in order of name.
type Plan []ChannelPlan

// A ChannelPlan is one channel's filters, in order of format.
type ChannelPlan struct {
	Name    string
	Filters []FilterPlan
}

// A FilterPlan asks for one filter.
type FilterPlan struct {
	Format filter.Format
	Base   formats.Ref // the base's full filter of this channel and format; zero for no delta
}

// Output is what a build derives. The blobs are in the Staged that Build was given.
type Output struct {
	Issuers, Lists, Gaps formats.Ref
	Channels             []formats.Channel
}

// Build derives the tables and the planned filters of now. base is the last
// sealed release, and may be nil if the plan has no delta. Build reads from
// blobs and puts its results in out.
func Build(ctx context.Context, blobs blob.Getter, out *blob.Staged, plan Plan, now, base *Judged) (*Output, error) {
	surveys := startSurveys(blobs, now, base)
	o := new(Output)
	for _, planned := range plan {
		c, err := buildChannel(ctx, blobs, out, planned, now.Logs, surveys)
		if err != nil {
			return nil, err
		}
		if !now.Rules.Classic {
			sets, err := now.Sets(planned.Name)
			if err != nil {
				return nil, err
			}
			c.Sets.Full = out.Put(sets.Marshal())
		}
		o.Channels = append(o.Channels, c)
	}
	if err := finish(ctx, surveys); err != nil {
		return nil, err
	}

	var issuers formats.Issuers
	var gaps formats.Gaps
	lists := &formats.Lists{Logs: now.Followed, Rows: parallel.Map(surveys, (*survey).lists)}
	for _, s := range surveys {
		issuers = append(issuers, s.info())
		gaps = append(gaps, s.AllGaps()...)
	}
	o.Issuers, o.Lists, o.Gaps = out.Put(issuers.Marshal()), out.Put(lists.Marshal()), out.Put(gaps.Marshal())
	return o, nil
}

func buildChannel(ctx context.Context, blobs blob.Getter, out *blob.Staged, plan ChannelPlan, logs []filter.Interval, surveys []*survey) (formats.Channel, error) {
	c := formats.Channel{Name: plan.Name}
	carries, err := rules.Channel(plan.Name)
	if err != nil {
		return c, err
	}
	layered := false
	for _, f := range plan.Filters {
		// The later this is, the likelier that another build has read the shards for it.
		withFresh := f.Format.Layered() && !f.Base.IsZero()
		if withFresh {
			if layered, err = true, prepareFresh(ctx, surveys); err != nil {
				return c, err
			}
		}
		u := &filter.Universe{Logs: logs, Blocks: parallel.Map(surveys, func(s *survey) filter.Block { return s.block(carries, withFresh) })}
		var base []byte
		if !f.Base.IsZero() {
			if base, err = blobs.Blob(ctx, f.Base, nil); err != nil {
				return c, err
			}
		}
		built, err := f.Format.Build(ctx, u, base)
		if err != nil {
			return c, fmt.Errorf("building the %s of channel %s: %w", f.Format.Name(), plan.Name, err)
		}
		c.Filters = append(c.Filters, formats.Filter{
			Format: f.Format.Name(), Full: out.Put(built.Full), Delta: out.Put(built.Delta), Packed: out.Put(built.Packed),
		})
	}
	if !layered {
		return c, nil
	}
	if err := finish(ctx, surveys); err != nil {
		return c, err
	}
	lifted := formats.Lifted{}
	for _, s := range surveys {
		if serials := s.lifted(carries); len(serials) > 0 {
			lifted[s.Issuer.Issuer] = serials
		}
	}
	if len(lifted) > 0 {
		c.Lifted = out.Put(lifted.Marshal())
	}
	return c, nil
}

// block returns the issuer's share of a channel's universe: its shards, and
// every revoked serial whether or not the channel carries it.
func (s *survey) block(carries func(uint8) bool, withFresh bool) filter.Block {
	b := filter.Block{Issuer: s.Issuer.Issuer}
	for i, ref := range s.Manifest.Shards {
		b.Parts, b.Count = append(b.Parts, s.part(i)), b.Count+ref.Count
	}
	size := 0
	for i := range s.Revoked {
		size += 1 + len(s.Revoked[i].Serial)
	}
	b.Revoked = slices.Grow(b.Revoked, size)
	var others filter.Serials
	for _, r := range s.Revoked {
		if !carries(r.Reason) {
			others, b.Count = others.Append([]byte(r.Serial)), b.Count+1
			continue
		}
		b.Revoked = b.Revoked.Append([]byte(r.Serial))
		if withFresh && s.fresh(r, carries) {
			b.Fresh = b.Fresh.Append([]byte(r.Serial))
		}
	}
	if others != nil {
		b.Parts = append(b.Parts, partOf(others))
	}
	return b
}

// Universe returns the universe of a channel, whose revoked keys are those that
// the full filter must hold or, given a base, those that a layered delta must.
func Universe(ctx context.Context, blobs blob.Getter, channel string, now, base *Judged) (*filter.Universe, error) {
	carries, err := rules.Channel(channel)
	if err != nil {
		return nil, err
	}
	surveys := startSurveys(blobs, now, base)
	if err := prepareFresh(ctx, surveys); err != nil {
		return nil, err
	}
	u := &filter.Universe{Logs: now.Logs}
	for _, s := range surveys {
		b := s.block(carries, base != nil)
		if base != nil {
			b.Parts, b.Revoked = append(b.Parts, partOf(b.Revoked)), b.Fresh
		}
		u.Blocks = append(u.Blocks, b)
	}
	return u, nil
}

func partOf(serials filter.Serials) filter.Part {
	return func(_ context.Context, yield func(filter.Serials) error) error { return yield(serials) }
}
