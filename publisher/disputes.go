package publisher

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// dispute gives m the serials that unusable inputs revoke, now or earlier, until a
// usable input settles them.
func (d *draft) dispute(ctx context.Context, m *formats.Manifest, dossier pki.Dossier) error {
	all, err := derive.LoadDisputes(ctx, d.Blobs, d.old(m.Issuer))
	if err != nil {
		return err
	}
	if d.previousInputs.Parked[m.Issuer] != nil {
		all = d.recall(ctx, dossier)
	}
	if len(all) > 0 {
		mended := d.sourcesOf(dossier)
		all = slices.DeleteFunc(all, func(old revset.Dispute) bool { return !old.Verified && mended[old.Source] })
	}
	for _, found := range d.disputes[m.Issuer] {
		if !found.Verified {
			found.Source = formats.Sum([]byte(d.supply.Paths[found.Input]))
		}
		all = append(all, found)
	}
	all = distinct(pki.Unsettled(d.Rules, d.Release.Time, dossier, all))
	for _, one := range all {
		if d.supply.has(one.Input) {
			d.report.warn(fmt.Sprintf("%s revokes %d serial(s) of %s, such as %s, and cannot be used: they read unknown until a usable input settles them",
				d.supply.name(one.Input), len(one.Serials), nameOf(dossier), one.Serials[0]))
		}
	}
	m.Disputes = d.Blobs.Put(all.Marshal())
	return nil
}

// recall returns the disputes that an issuer had when it left, and the holds whose
// inputs it has come back without. An older CRL must not end either.
func (d *draft) recall(ctx context.Context, now pki.Dossier) revset.Disputes {
	all, err := d.lastWord(ctx, now.Issuer)
	if err != nil {
		d.report.warn(fmt.Sprintf("%s returns, and its earlier holds cannot be read, so be sure to supply its newest CRLs: %v", nameOf(now), err))
	}
	held := pki.HoldsOf(d.Rules, d.Release.Time, now)
	return slices.DeleteFunc(all, func(one revset.Dispute) bool {
		return slices.ContainsFunc(held, func(h revset.Dispute) bool { return h.Input == one.Input })
	})
}

func (d *draft) lastWord(ctx context.Context, issuer formats.Issuer) (revset.Disputes, error) {
	for r, err := range history.Before(ctx, d.Blobs, d.previous, 0) {
		if err != nil {
			return nil, err
		}
		in, err := derive.LoadSome(ctx, d.Blobs, r, func(other formats.Issuer) bool { return other == issuer })
		if err != nil {
			return nil, err
		}
		if m := in.ByIssuer[issuer]; m != nil {
			dossier, err := derive.Dossier(ctx, d.Blobs, m)
			if err != nil {
				return nil, err
			}
			disputes, err := derive.LoadDisputes(ctx, d.Blobs, m)
			return append(disputes, pki.HoldsOf(d.Rules, r.Time, dossier)...), err
		}
	}
	return nil, nil
}

// sourcesOf returns the paths and URLs that have just served a valid input of an issuer.
func (d *draft) sourcesOf(dossier pki.Dossier) map[formats.Digest]bool {
	sources, valid := map[formats.Digest]bool{}, map[formats.Digest]bool{}
	for _, c := range dossier.CRLs {
		valid[c.Digest()] = true
	}
	for _, r := range dossier.Responses {
		valid[r.Digest()] = true
	}
	for input := range valid {
		if d.supply.has(input) {
			sources[formats.Sum([]byte(d.supply.Paths[input]))] = true
		}
	}
	for _, r := range d.remote.downloads {
		if r.Err == nil && (r.CRL == nil && valid[r.Last] || r.CRL != nil && valid[r.CRL.Digest()]) {
			sources[formats.Sum([]byte(fetch.Redact(r.URL)))] = true
		}
	}
	return sources
}

// distinct leaves each serial only in the latest of the disputes of one source and
// scope, so that a source which stays broken does not make them pile up.
func distinct(all revset.Disputes) (left revset.Disputes) {
	type listing struct {
		source formats.Digest
		scope  string
		serial formats.Serial
	}
	slices.SortStableFunc(all, func(a, b revset.Dispute) int { return b.Date.Compare(a.Date) })
	seen := map[listing]bool{}
	for _, one := range all {
		scope := revset.Tie{Scope: &one.Scope}.Key()
		one.Serials = slices.DeleteFunc(one.Serials, func(serial formats.Serial) bool {
			l := listing{one.Source, scope, serial}
			repeated := seen[l]
			seen[l] = true
			return repeated
		})
		if len(one.Serials) > 0 {
			left = append(left, one)
		}
	}
	return left
}
