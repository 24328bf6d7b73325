package auditor

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/filtercheck"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// checkIssuers is the audit of some issuers. No filter can be rebuilt from them
// alone, so it checks each answer, and their rows of the tables.
func (b *rebuild) checkIssuers(ctx context.Context) error {
	if err := b.checkAnswers(ctx, b.plan(ctx)); err != nil {
		return err
	}
	rebuilt := new(blob.Staged)
	out, err := derive.Build(ctx, b.sources, rebuilt, nil, b.now, nil)
	if err != nil {
		return err
	}
	want, err := blob.Parse(ctx, rebuilt, out.Lists, formats.ParseLists)
	if err != nil {
		return err
	}
	got, err := blob.Parse(ctx, b.sources, b.r.Lists.Full, formats.ParseLists)
	if err != nil {
		return err
	}
	for _, row := range want.Rows {
		if logged := got.Find(row.Issuer); logged != nil && !sameLists(formats.IssuerLists{Covered: logged.Covered}, formats.IssuerLists{Covered: row.Covered}) {
			b.own.find(Mismatch, b.r.Number, fmt.Sprintf("its list of the covered certificates of the issuer %s differs from the rebuild", row.Issuer))
		}
	}
	return nil
}

// checkAnswers checks the tables and every planned filter without a rebuild. It
// goes on past what it cannot read, and returns the first such error.
func (b *rebuild) checkAnswers(ctx context.Context, plan derive.Plan) error {
	first := cmp.Or(b.checkTables(ctx), b.checkSets(ctx))
	for _, channel := range plan {
		for _, f := range channel.Filters {
			claim := formats.Claim{Channel: channel.Name, Format: f.Format.Name(), Part: partFilter}
			logged, lifted := b.r.Filter(channel.Name, claim.Format)
			first = cmp.Or(first, b.ask(ctx, claim, f.Format, logged.Full, nil))
			if f.Base.IsZero() {
				continue
			}
			claim.Code, claim.Part = string(BadDelta), partDelta
			_, err := b.try(ctx, claim)
			if first = cmp.Or(first, err); f.Format.Layered() {
				first = cmp.Or(first, b.ask(ctx, claim, f.Format, logged.Delta, b.old), b.checkLifted(ctx, claim, lifted))
			}
		}
	}
	return cmp.Or(first, b.checkCovered(ctx), b.checkHolds(ctx))
}

func (b *rebuild) checkTables(ctx context.Context) error {
	t, err := readTables(ctx, b.sources, b.r)
	if err != nil {
		return err
	}
	issuers := b.opts.Issuers
	if len(issuers) == 0 {
		issuers = t.lists.Issuers()
		for _, row := range t.issuers {
			issuers = append(issuers, row.Issuer)
		}
		for _, is := range b.now.Issuers {
			issuers = append(issuers, is.Issuer)
		}
	}
	issuers = slices.Compact(slices.SortedFunc(slices.Values(append([]formats.Issuer{{}}, issuers...)), formats.Issuer.Compare))
	issuers = slices.DeleteFunc(issuers, func(issuer formats.Issuer) bool { return t.fault(b.now, issuer) == "" })
	for _, issuer := range issuers[:min(shown, len(issuers))] {
		word := Finding{Release: b.r.Number, Issuer: issuer, Detail: t.fault(b.now, issuer)}
		b.charge(ctx, b.own, formats.Claim{Code: string(FalseTable), Issuer: issuer}, word, b.entry)
	}
	return nil
}

// ask asks a filter, or given a base a layered delta, about each issuer's keys.
func (b *rebuild) ask(ctx context.Context, claim formats.Claim, format filter.Format, ref formats.Ref, base *derive.Judged) (first error) {
	f, err := blob.Parse(ctx, b.sources, ref, format.Open)
	if err != nil {
		return err
	}
	u, err := derive.Universe(ctx, b.sources, claim.Channel, b.now, base)
	if err != nil {
		return err
	}
	var wrong uint64
	named := 0
	for _, block := range u.Blocks {
		report, err := filtercheck.Verify(ctx, f, &filter.Universe{Blocks: []filter.Block{block}})
		if err != nil { // its revocations need no shard
			first, block.Parts = cmp.Or(first, err), nil
			if report, err = filtercheck.Verify(ctx, f, &filter.Universe{Blocks: []filter.Block{block}}); err != nil {
				return err
			}
		}
		wrong += report.Wrong
		for _, m := range report.Mismatches[:min(shown-named, len(report.Mismatches))] {
			claim.Code, claim.Issuer, claim.Serial, claim.Blobs = string(OmittedRevocation), m.Issuer, formats.Serial(m.Serial), nil
			if !m.Revoked {
				claim.Code, claim.Blobs = string(FalseRevocation), b.shardOf(ctx, claim.Serial, b.now.Find(m.Issuer))
			}
			if proved, _ := b.try(ctx, claim); proved {
				named++
			}
		}
	}
	if wrong > uint64(named) {
		b.own.find(Mismatch, b.r.Number, fmt.Sprintf("the %s %s of channel %s differs from the rebuild for %d serial(s) in all", claim.Format, claim.Part, claim.Channel, wrong))
	}
	return first
}

// shardOf returns the first of the issuers' shards that holds a serial
// unexpired, if any does.
func (b *rebuild) shardOf(ctx context.Context, serial formats.Serial, issuers ...*derive.Issuer) []formats.Ref {
	shards := &derive.Shards{Blobs: b.sources}
	for _, is := range issuers {
		for _, ref := range is.Manifest.Shards {
			one := &formats.Manifest{Issuer: is.Issuer, Shards: []formats.ShardRef{ref}}
			if found, _ := shards.Unexpired(ctx, one, b.r.Time, []formats.Serial{serial}); found[serial] {
				return []formats.Ref{ref.Ref}
			}
		}
	}
	return nil
}

func (b *rebuild) checkLifted(ctx context.Context, claim formats.Claim, ref formats.Ref) error {
	carries, err := rules.Channel(claim.Channel)
	if err != nil || ref.IsZero() {
		return err
	}
	lifted, err := blob.Parse(ctx, b.sources, ref, formats.ParseLifted)
	if err != nil {
		return err
	}
	claim.Code, claim.Part = string(OmittedRevocation), partLifted
	for _, is := range b.now.Issuers {
		revoked := slices.DeleteFunc(lifted[is.Issuer], func(serial formats.Serial) bool { return !is.Filtered().Revokes(serial, carries) })
		for _, claim.Serial = range revoked[:min(shown, len(revoked))] {
			claim.Issuer = is.Issuer
			if _, err := b.try(ctx, claim); err != nil {
				return err
			}
		}
	}
	return nil
}
