package auditor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkLabels holds what the manifest says of each shard to what the base's said.
// Nobody signs a label, and lists and deltas are derived from it.
func (b *rebuild) checkLabels(ctx context.Context, is, old *derive.Issuer) error {
	dropped := func(f Finding) bool { return f.Code == DroppedCertificate && f.Issuer == is.Issuer }
	if is.ByCRL() || slices.ContainsFunc(b.own.Findings, dropped) {
		return nil
	}
	changed := relabelled(b.r.Time, is.Manifest, old.Manifest)
	for _, s := range changed[:min(shown, len(changed))] {
		if _, err := b.try(ctx, formats.Claim{Code: string(FalseLabel), Issuer: is.Issuer, Blobs: []formats.Ref{s.Ref}}); ignoreExcuse(err) != nil {
			return err
		}
	}
	return nil
}

// relabelled returns the shards of old whose labels m does not keep. A shard from
// CT may be widened, or merged into another from CT. Any other stays as it is.
func relabelled(at time.Time, m, old *formats.Manifest) []formats.ShardRef {
	byRef := map[formats.Ref][]formats.ShardRef{}
	for _, s := range m.Shards {
		byRef[s.Ref] = append(byRef[s.Ref], s)
	}
	return slices.DeleteFunc(slices.Clone(old.Shards), func(was formats.ShardRef) bool {
		heir := func(s formats.ShardRef) bool {
			if s.Dating != was.Dating || s.Name != was.Name {
				return false
			}
			if was.Dating == formats.DatedByCT {
				return !s.First.After(was.First) && !s.Last.Before(was.Last) && !s.Expires.Before(was.Expires)
			}
			return s.First.Equal(was.First) && s.Last.Equal(was.Last) && s.Expires.Equal(was.Expires)
		}
		same, expired := byRef[was.Ref], was.Expires.Before(at)
		if was.Dating == formats.DatedByCT {
			return expired || slices.ContainsFunc(same, heir) || slices.ContainsFunc(m.Shards, heir)
		}
		return expired && len(same) == 0 || slices.ContainsFunc(same, heir)
	})
}

func (p *proof) falseLabel(ctx context.Context) (Finding, error) {
	h, err := p.pair(ctx)
	if err != nil || h.now == nil {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if withoutUniverse(h.now.Manifest, h.between) {
		return Finding{}, errExcused
	}
	for _, s := range relabelled(h.r.Time, h.now.Manifest, h.old.Manifest) {
		if slices.Equal(p.Claim.Blobs, []formats.Ref{s.Ref}) {
			text := fmt.Sprintf("the shard %s of %s (issuer %s) has lost the dating, dates, expiry or name that release %d gave it",
				s.Ref.Digest, h.now.Name.Short(), h.now.Issuer, h.base.Number)
			return Finding{Release: h.r.Number, Issuer: h.now.Issuer, Detail: text}, nil
		}
	}
	return Finding{}, errNoFault
}

// checkDates holds the shards to the auditor's own copies of revoked certificates. A
// date that is too early takes one off the list before a declaration covers it, and
// no delta repeats it when one does. A list of the CA's may have had that date, so
// this is only a doubt.
func (o *outside) checkDates(ctx context.Context, certificates []*pki.Certificate) error {
	shards := &derive.Shards{Blobs: o.sources}
	for _, is := range o.now.Issuers {
		if is.Manifest.Declared.IsZero() {
			continue
		}
		info, _ := is.Rows()
		reported := 0
		for _, c := range certificates {
			if reported == shown || len(is.Revocations(c.Serial)) == 0 || c.CheckSignatureFrom(is.Rules, info.SPKI) != nil {
				continue
			}
			early := derive.ShardsUnder(is.Manifest, formats.Digest{}, c.Issuer.Digest())
			early.Shards = slices.DeleteFunc(early.Shards, func(s formats.ShardRef) bool {
				return s.Dating != formats.DatedByNotBefore || !s.Last.Before(c.NotBefore)
			})
			found, err := shards.Unexpired(ctx, early, o.r.Time, []formats.Serial{c.Serial})
			if err != nil {
				return err
			}
			if found[c.Serial] {
				reported++
				text := fmt.Sprintf("%s is revoked, and its shard is dated before its notBefore, so a client of deltas may miss that", describe(is, c.Serial))
				f := Finding{Code: FalseLabel, Release: o.r.Number, Issuer: is.Issuer, Serial: c.Serial, Input: is.Revocations(c.Serial)[0].Input, Detail: text}
				o.own.Inconclusive = appendNew(o.own.Inconclusive, f)
			}
		}
	}
	return nil
}
