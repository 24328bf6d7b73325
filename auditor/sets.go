package auditor

import (
	"cmp"
	"context"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// channelsWithSets returns the channels of r that this program knows to need sets.
func channelsWithSets(r *formats.Release) (names []string) {
	for _, channel := range r.Channels {
		if _, err := rules.Channel(channel.Name); err == nil && carriesOver(r) {
			names = append(names, channel.Name)
		}
	}
	return names
}

// checkSets compares the audited issuers' rows in each channel's sets.
func (b *rebuild) checkSets(ctx context.Context) (first error) {
	for _, channel := range channelsWithSets(b.r) {
		table, err := view.LoadSets(ctx, b.sources, b.r, channel)
		if first = cmp.Or(first, err); err != nil {
			continue
		}
		b.checkRows(ctx, channel, table)
		if len(b.opts.Issuers) > 0 {
			first = cmp.Or(first, b.checkLinks(ctx, channel, table))
		}
	}
	return first
}

func rowClaim(issuer formats.Issuer, channel string) formats.Claim {
	return formats.Claim{Code: string(FalseTable), Issuer: issuer, Channel: channel, Format: partSets, Part: partSets}
}

func (b *rebuild) checkRows(ctx context.Context, channel string, table revset.Table) {
	issuers := slices.Clone(b.opts.Issuers)
	if len(issuers) == 0 {
		issuers = b.now.Known()
		for _, row := range table {
			issuers = append(issuers, row.Issuer)
		}
		slices.SortFunc(issuers, formats.Issuer.Compare)
		issuers = slices.Compact(issuers)
	}
	wrong := slices.DeleteFunc(issuers, func(issuer formats.Issuer) bool { return setsFault(table, b.now, issuer, channel) == "" })
	for _, issuer := range wrong[:min(shown, len(wrong))] {
		claim := rowClaim(issuer, channel)
		if is := b.now.Find(issuer); is != nil {
			if r := is.Omitted(table.Find(issuer), channel); r != nil {
				claim.Code, claim.Serial = string(OmittedRevocation), r.Serial
			}
		}
		b.charge(ctx, b.own, claim, Finding{Release: b.r.Number, Issuer: issuer, Detail: setsFault(table, b.now, issuer, channel)}, b.entry)
	}
}

// checkLinks looks in the rows that are not audited for the certificates that the
// audited issuers gave. The fault is in such a row, or in what its issuer carries.
func (b *rebuild) checkLinks(ctx context.Context, channel string, table revset.Table) error {
	var subjects []formats.Issuer
	for _, is := range b.now.Issuers {
		links, err := b.now.FalseLinks(ctx, b.sources, is, channel, table, b.base)
		if err != nil {
			return err
		}
		for _, l := range links {
			if !slices.Contains(subjects, l.Subject) && !slices.Contains(b.opts.Issuers, l.Subject) {
				subjects = append(subjects, l.Subject)
			}
		}
	}
	for _, subject := range subjects[:min(shown, len(subjects))] {
		_, err := b.try(ctx, rowClaim(subject, channel))
		if err := cmp.Or(err, b.checkCarriedBy(ctx, []formats.Issuer{subject})); err != nil {
			return err
		}
	}
	return nil
}
