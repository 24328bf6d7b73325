package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// plan returns the parameters that the release logged, less the filters that
// cannot be rebuilt.
func (b *rebuild) plan(ctx context.Context) (plan derive.Plan) {
	b.unplanned, b.untuned = nil, nil
	for _, channel := range b.r.Channels {
		c := derive.ChannelPlan{Name: channel.Name}
		if _, err := rules.Channel(channel.Name); err != nil {
			b.own.doubt(Unsupported, b.r.Number, err.Error())
			continue
		}
		for _, f := range channel.Filters {
			format, err := registry.Format(f.Format)
			if err != nil {
				b.own.doubt(Unsupported, b.r.Number, err.Error())
				continue
			}
			if format, err = derive.Tuned(ctx, b.sources, b.r, format); err != nil {
				b.unplanned, b.untuned = append(b.unplanned, formats.Claim{Channel: channel.Name, Format: f.Format, Part: partFilter}), err
				continue
			}
			planned := derive.FilterPlan{Format: format}
			if !f.Delta.IsZero() && !b.r.Base.IsZero() {
				if b.base == nil || b.old == nil && format.Layered() {
					b.withoutBase(channel.Name, f.Format)
					continue
				}
				if old, _ := b.base.Filter(channel.Name, f.Format); rules.Continues(b.base, b.r) {
					planned.Base = old.Full
				}
			}
			c.Filters = append(c.Filters, planned)
		}
		plan = append(plan, c)
	}
	return plan
}

func (b *rebuild) withoutBase(channel, format string) {
	b.unplanned = append(b.unplanned, formats.Claim{Channel: channel, Format: format, Part: partFilter})
	if !b.basePruned && (b.base == nil || !b.pastRetention(b.base)) {
		b.own.doubt(Unavailable, b.r.Number, fmt.Sprintf("its %s was not rebuilt, for want of its base", format))
	}
}

// checkUnplanned checks the answers of the filters that were not rebuilt, so
// that a lost base or parameter file shields no lie.
func (b *rebuild) checkUnplanned(ctx context.Context) error {
	first := b.untuned
	for _, claim := range b.unplanned {
		format, err := registry.Format(claim.Format)
		if logged, _ := b.r.Filter(claim.Channel, claim.Format); err == nil {
			err = b.ask(ctx, claim, format, logged.Full, nil)
		}
		first = cmp.Or(first, err)
	}
	return first
}

// checkOutputs rebuilds everything. Where the bytes differ, it looks for a fault
// that is small enough to prove.
func (b *rebuild) checkOutputs(ctx context.Context) error {
	// Nothing from here on reads a dossier, and judge restores them.
	for _, j := range b.judged {
		j.Shed()
	}
	plan := b.plan(ctx)
	out, err := derive.Build(ctx, b.sources, new(blob.Staged), plan, b.now, b.old)
	if err != nil {
		// One withheld shard must not shield a lie about all that is there.
		return errors.Join(err, ignoreDoubt(b.checkAnswers(ctx, plan)))
	}
	before := len(b.own.Findings)
	var differ []string
	compare := func(what string, got, want formats.Ref) bool {
		if got != want {
			differ = append(differ, what)
		}
		return got == want && !got.IsZero()
	}
	compare("issuer table", b.r.Issuers.Full, out.Issuers)
	compare("lists", b.r.Lists.Full, out.Lists)
	compare("gaps", b.r.Gaps.Full, out.Gaps)
	for i, c := range out.Channels {
		compare("sets of channel "+c.Name, b.r.Sets(c.Name).Full, c.Sets.Full)
		for j, want := range c.Filters {
			got, lifted := b.r.Filter(c.Name, want.Format)
			of := " of channel " + c.Name
			for _, same := range []bool{compare(want.Format+" filter"+of, got.Full, want.Full), compare(want.Format+" delta"+of, got.Delta, want.Delta)} {
				if same {
					b.own.Rebuilt++
				}
			}
			if compare("packed "+want.Format+" delta"+of, got.Packed, want.Packed); plan[i].Filters[j].Format.Layered() {
				compare("lifted serials"+of, lifted, c.Lifted)
			}
		}
	}
	if differ != nil {
		err = b.checkAnswers(ctx, plan)
		if len(b.own.Findings) == before {
			b.own.find(Mismatch, b.r.Number, "these differ from the rebuild: its "+strings.Join(differ, ", "))
		}
	}
	return errors.Join(err, b.checkServed(ctx))
}

// ignoreDoubt drops an error that proves nothing.
func ignoreDoubt(err error) error {
	if blob.IsMalformed(err) {
		return err
	}
	return nil
}

// checkServed checks that each patch gives its table, and that clients can have
// all that the release names. The rebuild compares only digests.
func (b *rebuild) checkServed(ctx context.Context) error {
	for _, t := range tablesOf(b.r, b.r.Channels) {
		if b.base != nil && !t.Patch.IsZero() {
			if _, err := b.try(ctx, formats.Claim{Code: string(BadDelta), Blobs: []formats.Ref{t.Patch}}); err != nil {
				return err
			}
		}
	}
	for _, leaf := range b.now.Leaves(b.r) {
		// The rebuild has read every other input.
		if leaf.Kind == formats.KindSource || leaf.Kind == formats.KindTable || leaf.Kind == formats.KindFilter || leaf.Kind == formats.KindDelta {
			if _, err := b.sources.Blob(ctx, leaf.Ref, nil); err != nil {
				return err
			}
		}
	}
	return nil
}
