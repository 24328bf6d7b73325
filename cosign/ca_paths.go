package cosign

import (
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A path is one way in which a client can come to hold a release.
type path struct {
	*view.Stack
	format, channel string
	delta           bool
	carries         func(reason uint8) bool
}

func (p path) String() string {
	kind := "filter"
	if p.delta {
		kind = "delta"
	}
	return fmt.Sprintf("the %s %s of channel %s", p.format, kind, p.channel)
}

// loadPaths returns each full filter, and each layered delta on top of the base's
// full filter. A delta of the other kind only has to give its full filter.
func loadPaths(ctx context.Context, p Proposal, tables *view.Stack) (paths []path, err error) {
	for _, channel := range p.Release.Channels {
		carries, err := rules.Channel(channel.Name)
		if err != nil {
			return nil, err
		}
		for _, f := range channel.Filters {
			full, stacked, err := loadStacks(ctx, p, tables, channel, f)
			if err != nil {
				return nil, err
			}
			paths = append(paths, path{full, f.Format, channel.Name, false, carries})
			if stacked != nil {
				paths = append(paths, path{stacked, f.Format, channel.Name, true, carries})
			}
		}
	}
	if len(paths) == 0 {
		return nil, &Refusal{p.Release.Number, "the release has no filter"}
	}
	return paths, nil
}

func loadStacks(ctx context.Context, p Proposal, tables *view.Stack, channel formats.Channel, f formats.Filter) (full, stacked *view.Stack, err error) {
	format, err := registry.Format(f.Format)
	if err != nil {
		return nil, nil, err
	}
	open := func(r *formats.Release, lists *formats.Lists, ref formats.Ref) (*view.Stack, error) {
		return blob.Parse(ctx, p.Blobs, ref, func(data []byte) (*view.Stack, error) {
			return view.NewStack(tables.Rules, format, lists, view.Layer{Number: r.Number, Data: data})
		})
	}
	if full, err = open(p.Release, tables.Lists, f.Full); err != nil || f.Download().IsZero() {
		return full, nil, err
	}
	var old formats.Filter
	if rules.Continues(p.Base, p.Release) {
		old, _ = p.Base.Filter(channel.Name, f.Format)
	}
	if old.Full.IsZero() {
		return nil, nil, &Refusal{p.Release.Number, "the release has a delta with no filter to start from"}
	}
	baseLists, err := blob.Parse(ctx, p.Blobs, p.Base.Lists.Full, formats.ParseLists)
	if err != nil {
		return nil, nil, err
	}
	base, err := open(p.Base, baseLists, old.Full)
	if err != nil {
		return nil, nil, err
	}
	layer := view.Layer{Number: p.Release.Number}
	if !channel.Lifted.IsZero() {
		if layer.Lifted, err = blob.Parse(ctx, p.Blobs, channel.Lifted, formats.ParseLifted); err != nil {
			return nil, nil, err
		}
	}
	stacked, err = blob.Parse(ctx, p.Blobs, f.Download(), func(data []byte) (*view.Stack, error) {
		layer.Data = data
		return base.Apply(format, f, tables.Lists, layer)
	})
	if !format.Layered() {
		stacked = nil
	}
	return full, stacked, err
}
