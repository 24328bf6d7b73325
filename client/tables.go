package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

func (u *updater) fetchLists(ctx context.Context, r *formats.Release, steps []*formats.Release) (*formats.Lists, error) {
	data, err := u.fetchTable(ctx, listsOf, r, steps)
	if err != nil {
		return nil, err
	}
	lists, err := formats.ParseLists(data)
	if err != nil {
		return nil, fmt.Errorf("release %d: %w", r.Number, err)
	}
	return lists, nil
}

// tableCost returns the bytes that take a table from its state in one release
// through steps, and whether that is by patches.
func tableCost(of func(*formats.Release) formats.Table, from *formats.Release, steps []*formats.Release) (cost int64, patches bool) {
	at, want := of(from).Full, of(steps[len(steps)-1]).Full
	if at == want {
		return 0, true
	}
	for _, r := range steps {
		t := of(r)
		if t.Full != at && (t.Patch.IsZero() || at.IsZero()) {
			return want.Size, false
		}
		at, cost = t.Full, cost+t.Patch.Size
	}
	return min(cost, want.Size), cost < want.Size
}

// fetchTable returns a table of r. steps, if any, lead from the held release to r.
func (u *updater) fetchTable(ctx context.Context, of func(*formats.Release) formats.Table, r *formats.Release, steps []*formats.Release) ([]byte, error) {
	want := of(r).Full
	if data, err := u.tables.Blob(ctx, want, nil); err == nil {
		return data, nil
	}
	data, err := u.patchTable(ctx, of, steps)
	if err != nil && !fatal(ctx, err) {
		data, err = u.from.Blob(ctx, want, nil)
	}
	u.tables.Put(data)
	return data, err
}

// patchTable patches the newest version of a table that is at hand through
// the rest of steps, if that is cheaper than fetching the table.
func (u *updater) patchTable(ctx context.Context, of func(*formats.Release) formats.Table, steps []*formats.Release) ([]byte, error) {
	unpatched := errors.New("patches do not give the table")
	if len(steps) == 0 {
		return nil, unpatched
	}
	from := u.held.bundle.Release
	for i, r := range slices.Backward(steps) {
		if u.tables.Held(of(r).Full) != nil {
			from, steps = r, steps[i+1:]
			break
		}
	}
	if _, patches := tableCost(of, from, steps); !patches {
		return nil, unpatched
	}
	data, err := u.tables.Blob(ctx, of(from).Full, nil)
	for _, r := range steps {
		if t := of(r); err == nil && t.Full != of(from).Full {
			var p []byte
			if p, err = u.from.Blob(ctx, t.Patch, nil); err == nil {
				data, err = revset.Apply(data, p, min(t.Full.Size, public.MaxBlob))
			}
		}
		from = r
	}
	if err != nil {
		return nil, err
	}
	if formats.RefOf(data) != of(from).Full {
		return nil, unpatched
	}
	return data, nil
}

func listsOf(r *formats.Release) formats.Table  { return r.Lists }
func rosterOf(r *formats.Release) formats.Table { return r.Roster }
