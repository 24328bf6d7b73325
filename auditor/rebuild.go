package auditor

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/patch"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A rebuild is the audit of one release.
type rebuild struct {
	*audit
	r, base         *formats.Release // base is nil if there is none to start from
	now, baseJudged *derive.Judged
	rebuilt         *public.Staged
}

// rebuild derives r again and compares. It returns the judged inputs, or nil
// if they could not be had.
func (a *audit) rebuild(ctx context.Context, r, base *formats.Release, baseJudged *derive.Judged) *derive.Judged {
	b := &rebuild{audit: a, r: r, base: base, baseJudged: baseJudged, rebuilt: new(public.Staged)}
	err := rules.Check(r)
	if err == nil {
		b.now, err = derive.Judge(ctx, a.sources, r)
	}
	if err != nil {
		a.report.failure(r.Number, err)
		return nil
	}
	b.checkInputs()
	for _, check := range []func(context.Context) error{b.checkHistory, b.checkOutputs, b.checkPatches, b.checkServed} {
		if err := check(ctx); err != nil {
			a.report.failure(r.Number, err)
		}
	}
	return b.now
}

func (b *rebuild) checkInputs() {
	for _, leaf := range b.now.Leaves(b.r) {
		if !b.logged[leaf] {
			b.report.find(NotLogged, b.r.Number, fmt.Sprintf("it names the %s %s, which is not in the log before it", leaf.Kind, leaf.Ref.Digest))
		}
	}
	for _, is := range b.now.Issuers {
		for _, anchor := range is.Manifest.Anchors {
			if !slices.Contains(b.Policy.Anchors, anchor) {
				b.report.doubt(MissingAnchor, 0, fmt.Sprintf("a CRL signer of %s counts only with \"anchor %s\" in the policy", is.Name.Short(), anchor))
			}
		}
	}
}

// plan returns the parameters that the release logged, less the filters that
// cannot be rebuilt.
func (b *rebuild) plan() (plan derive.Plan) {
	for _, channel := range b.r.Channels {
		c := derive.ChannelPlan{Name: channel.Name}
		if _, err := rules.Channel(channel.Name); err != nil {
			b.report.doubt(Unsupported, b.r.Number, err.Error())
			continue
		}
		for _, f := range channel.Filters {
			format, err := rules.Format(f.Format)
			if err != nil {
				b.report.doubt(Unsupported, b.r.Number, err.Error())
				continue
			}
			planned := derive.FilterPlan{Format: format}
			if !f.Delta.IsZero() && !b.r.Base.IsZero() {
				if b.base == nil || b.baseJudged == nil && format.Layered() {
					b.report.doubt(Unavailable, b.r.Number, fmt.Sprintf("its %s was not rebuilt, for want of its base", f.Format))
					continue
				}
				old, _ := b.base.Filter(channel.Name, f.Format)
				planned.Base = old.Full
			}
			c.Filters = append(c.Filters, planned)
		}
		plan = append(plan, c)
	}
	return plan
}

func (b *rebuild) checkOutputs(ctx context.Context) error {
	plan := b.plan()
	out, err := derive.Build(ctx, b.sources, b.rebuilt, plan, b.now, b.baseJudged)
	if err != nil {
		return err
	}
	b.same("issuer table", b.r.Issuers.Full, out.Issuers)
	b.same("lists", b.r.Lists.Full, out.Lists)
	b.same("gaps", b.r.Gaps.Full, out.Gaps)
	for i, c := range out.Channels {
		for j, want := range c.Filters {
			got, lifted := b.r.Filter(c.Name, want.Format)
			format := plan[i].Filters[j].Format
			b.sameFilter(ctx, c.Name, format, false, got.Full, want.Full)
			b.sameFilter(ctx, c.Name, format, true, got.Delta, want.Delta)
			b.same(fmt.Sprintf("packed %s delta of channel %s", want.Format, c.Name), got.Packed, want.Packed)
			if format.Layered() {
				b.same("lifted serials of channel "+c.Name, lifted, c.Lifted)
			}
		}
	}
	return nil
}

func (b *rebuild) same(what string, got, want formats.Ref) {
	if got != want {
		b.report.find(Mismatch, b.r.Number, fmt.Sprintf("the bytes of its %s differ from the rebuild", what))
	}
}

// checkPatches checks that each table's patch gives that table.
func (b *rebuild) checkPatches(ctx context.Context) error {
	if b.base == nil {
		return nil
	}
	for _, t := range [][2]formats.Table{
		{b.base.Issuers, b.r.Issuers}, {b.base.Lists, b.r.Lists}, {b.base.Gaps, b.r.Gaps}, {b.base.Roster, b.r.Roster},
	} {
		if t[1].Patch.IsZero() {
			continue
		}
		old, err := b.sources.Blob(ctx, t[0].Full, nil)
		if err != nil {
			return err
		}
		patched, err := public.Parse(ctx, b.sources, t[1].Patch, func(p []byte) ([]byte, error) {
			return patch.Apply(old, p, min(t[1].Full.Size, public.MaxBlob))
		})
		if err != nil {
			return err
		}
		b.same("patch "+t[1].Patch.Digest.String(), formats.RefOf(patched), t[1].Full)
	}
	return nil
}

// checkServed checks that clients can have what the release names. The rebuild
// compares only digests.
func (b *rebuild) checkServed(ctx context.Context) error {
	for _, leaf := range b.r.Outputs() {
		if _, err := b.sources.Blob(ctx, leaf.Ref, nil); err != nil {
			return err
		}
	}
	return nil
}
