// Package assemble turns manifests into a logged release. What goes into the
// manifests is for its caller to decide.
package assemble

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/inbox"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Draft is a release in the making. Its new blobs are only in memory until
// StoreInputs or Log.
type Draft struct {
	Release *formats.Release
	Rules   rules.Set
	Blobs   *blob.Staged
	Judged  *derive.Judged

	// Preface is logged just before the release, whatever the log has already.
	Preface []formats.Leaf

	roster formats.Roster
	base   *derive.Judged // the last sealed release, once it is judged
}

// NewDraft starts a release of the log that has the given blobs.
func NewDraft(logged blob.Getter, origin string, set rules.Set, at time.Time) *Draft {
	return &Draft{Release: &formats.Release{Origin: origin, Time: at, Rules: set.Version}, Rules: set, Blobs: &blob.Staged{Under: logged}}
}

// Judge sets the inputs, and judges them as an auditor will: from the blobs, and not
// from what is in hand.
func (d *Draft) Judge(ctx context.Context, index *formats.Inputs, manifests map[formats.Issuer]*formats.Manifest) (err error) {
	d.SetInputs(index, manifests)
	d.Judged = nil // so that there is room for the next
	d.Judged, err = derive.Judge(ctx, d.Blobs, d.Release)
	return err
}

// SetInputs puts the manifests and their index among the blobs, and names them in the release.
func (d *Draft) SetInputs(index *formats.Inputs, manifests map[formats.Issuer]*formats.Manifest) {
	index.Manifests = nil
	for _, issuer := range slices.SortedFunc(maps.Keys(manifests), formats.Issuer.Compare) {
		m := manifests[issuer]
		index.Manifests = append(index.Manifests, formats.ManifestRef{Issuer: m.Issuer, Ref: d.Blobs.Put(m.Marshal())})
	}
	d.Release.Inputs, d.Release.InputsRoot = d.Blobs.Put(index.Marshal()), index.Root()
}

// Settings are the choices that go into a release.
type Settings struct {
	Channels []string        // in order
	Formats  []filter.Format // in order of name
	Roster   formats.Roster
	Deltas   bool

	Parameters []byte // of the cascades, in the logged form; nil for the default
}

// Build derives the tables and filters from d.Judged, and completes the release
// as the one that follows h. It sheds d.Judged.
func (d *Draft) Build(ctx context.Context, h *history.Head, s Settings) (err error) {
	d.Judged.Shed()
	r := d.Release
	r.Number, r.Parameters = 1, d.Blobs.Put(s.Parameters)
	if h.Last != nil {
		r.Number, r.Previous = h.Last.Number+1, h.Last.Ref()
	}
	before := new(formats.Release)
	var base *derive.Judged
	if h.Sealed != nil {
		before, r.BaseNumber, r.Base = h.Sealed, h.Sealed.Number, h.Sealed.Ref()
		if s.Deltas && rules.Continues(h.Sealed, r) {
			if base, err = d.judgeBase(ctx, h.Sealed); err != nil {
				return fmt.Errorf("the deltas need release %d, so restore it or publish without them: %w", h.Sealed.Number, err)
			}
		}
	}
	d.base = nil
	var plan derive.Plan
	for _, channel := range s.Channels {
		c := derive.ChannelPlan{Name: channel}
		for _, format := range s.Formats {
			var old formats.Filter
			// A delta would keep the shapes of the old parameters, or with a new
			// hash be no smaller than the filter.
			if base != nil && (r.Parameters == before.Parameters || !derive.Tunable(format)) {
				old, _ = before.Filter(channel, format.Name())
			}
			if format, err = derive.Tuned(ctx, d.Blobs, r, format); err != nil {
				return err
			}
			c.Filters = append(c.Filters, derive.FilterPlan{Format: format, Base: old.Full})
		}
		plan = append(plan, c)
	}
	out, err := derive.Build(ctx, d.Blobs, d.Blobs, plan, d.Judged, base)
	if err != nil {
		return err
	}
	r.Channels = out.Channels

	for i := range r.Channels {
		if c := &r.Channels[i]; !c.Sets.Full.IsZero() {
			if c.Sets, err = patched(ctx, d.Blobs, before.Sets(c.Name).Full, c.Sets.Full); err != nil {
				return err
			}
		}
	}
	var errs [4]error
	r.Issuers, errs[0] = patched(ctx, d.Blobs, before.Issuers.Full, out.Issuers)
	r.Lists, errs[1] = patched(ctx, d.Blobs, before.Lists.Full, out.Lists)
	r.Gaps, errs[2] = patched(ctx, d.Blobs, before.Gaps.Full, out.Gaps)
	r.Roster, errs[3] = patched(ctx, d.Blobs, before.Roster.Full, d.Blobs.Put(s.Roster.Marshal()))
	d.roster = s.Roster
	return errors.Join(errs[:]...)
}

// patched returns the table full, with its patch from old where that is smaller.
func patched(ctx context.Context, blobs *blob.Staged, old, full formats.Ref) (formats.Table, error) {
	t := formats.Table{Full: full}
	if old.IsZero() || old == full {
		return t, nil
	}
	data, err := blobs.Blob(ctx, old, nil)
	if err != nil {
		return t, err
	}
	if p := revset.Patch(data, blobs.Held(full)); int64(len(p)) < full.Size {
		t.Patch = blobs.Put(p)
	}
	return t, nil
}

// StoreInputs stores the new blobs that the manifests name, and lets go of them to
// leave the memory to Build. The store must be the one that the draft reads from.
func (d *Draft) StoreInputs(ctx context.Context, store logwriter.Store) error {
	var leaves []formats.Leaf
	for _, is := range d.Judged.Issuers {
		leaves = append(leaves, is.Manifest.Blobs()...)
	}
	return d.store(ctx, store, leaves)
}

// store moves to the store those of the leaves' blobs that are in memory.
func (d *Draft) store(ctx context.Context, store logwriter.Store, leaves []formats.Leaf) error {
	var stores errgroup.Group
	stores.SetLimit(8)
	for _, leaf := range leaves {
		if data := d.Blobs.Held(leaf.Ref); data != nil {
			d.Blobs.Drop(leaf.Ref)
			stores.Go(func() error { return durable.Step(ctx, "blob", func() error { return store.PutBlob(data) }) })
		}
	}
	return stores.Wait()
}

// Log stores and logs the draft's new blobs, and only then its release:
// whoever sees the release's leaf can fetch all that it names. The leaves
// in earlier are not logged again. It fails if the log is no longer at h.
func (d *Draft) Log(ctx context.Context, log logwriter.Log, h *history.Head, store logwriter.Store, inbox *inbox.Inbox, earlier []formats.Leaf) error {
	r := d.Release
	if _, err := formats.ParseRelease(r.Marshal()); err != nil {
		return err
	}
	logged := map[formats.Leaf]bool{}
	for _, leaf := range earlier {
		logged[leaf] = true
	}
	var entries [][]byte
	leaves := d.Judged.Leaves(r)
	for _, leaf := range leaves {
		if !logged[leaf] {
			logged[leaf], entries = true, append(entries, leaf.Marshal())
		}
	}
	for _, leaf := range d.Preface {
		entries = append(entries, leaf.Marshal())
	}
	release := formats.Leaf{Kind: formats.KindRelease, Ref: d.Blobs.Put(r.Marshal())}
	if err := d.store(ctx, store, append(leaves, release)); err != nil {
		return err
	}
	if err := log.Append(ctx, h.Checkpoint.N, entries...); err != nil {
		return err
	}
	if err := durable.Step(ctx, "open inbox", func() error { return inbox.Open(r, d.roster) }); err != nil {
		return err
	}
	return log.Append(ctx, h.Checkpoint.N+int64(len(entries)), release.Marshal())
}
