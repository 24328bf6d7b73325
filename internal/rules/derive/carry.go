package derive

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Carrier derives what a release must carry from its base: the final revocations
// and the links that its own inputs no longer show. The publisher puts that in the
// manifests. No CA has signed it, so CAs and auditors derive it again.
type Carrier struct {
	blobs blob.Getter
	base  *Judged // under the release's rules; nil if there is none
	fates map[formats.Issuer]map[formats.Serial]fate
}

// NewCarrier returns a carrier for one release, which follows the given rules. They
// judge the base too, which may be nil, so that nothing is carried that they would
// not have counted.
func NewCarrier(ctx context.Context, blobs blob.Getter, set rules.Set, base *Judged) (_ *Carrier, err error) {
	if base != nil {
		if base, err = base.Under(ctx, blobs, set); err != nil {
			return nil, err
		}
	}
	return &Carrier{blobs, base, map[formats.Issuer]map[formats.Serial]fate{}}, nil
}

// Issuers returns each issuer for which now or the base may carry something, in order.
func (c *Carrier) Issuers(now *Judged) []formats.Issuer {
	var issuers []formats.Issuer
	for _, j := range []*Judged{now, c.base} {
		if j != nil {
			issuers = slices.AppendSeq(slices.AppendSeq(issuers, maps.Keys(j.ByIssuer)), maps.Keys(j.Parked))
		}
	}
	slices.SortFunc(issuers, formats.Issuer.Compare)
	return slices.Compact(issuers)
}

// CarriedRefs returns the parts that j carries for an issuer, present or not.
func (j *Judged) CarriedRefs(issuer formats.Issuer) []formats.Ref {
	if m := j.ByIssuer[issuer]; m != nil {
		return m.Carried
	}
	return j.Parked[issuer]
}

// Parts returns the parts that now must carry for an issuer, and puts the new ones in out.
func (c *Carrier) Parts(ctx context.Context, out *blob.Staged, now *Judged, issuer formats.Issuer) (refs []formats.Ref, _ error) {
	if c.base != nil && c.base.Parked[issuer] != nil && now.Find(issuer) == nil {
		past, err := loadPast(ctx, c.blobs, c.base.Parked[issuer])
		if err != nil || past.Until.Before(now.Time) {
			return nil, err
		}
		past.Links = now.carryLinks(nil, c.base.parkedLinks[issuer])
		return append([]formats.Ref{out.Put(past.Parts(now.Time)[0])}, c.base.Parked[issuer][1:]...), nil
	}
	carried, err := c.Carry(ctx, now, issuer)
	if err != nil {
		return nil, err
	}
	for _, part := range carried.Parts(now.Time) {
		refs = append(refs, out.Put(part))
	}
	return refs, nil
}

// loadPast reads all that is carried but the groups.
func loadPast(ctx context.Context, blobs blob.Getter, refs []formats.Ref) (*revset.Carried, error) {
	past, err := LoadCarried(ctx, blobs, refs[:min(1, len(refs))])
	past.Groups = nil
	return past, err
}

// before returns an issuer as the base has it, present or parked, or nil.
func (c *Carrier) before(ctx context.Context, issuer formats.Issuer) (*Issuer, error) {
	switch {
	case c.base == nil:
		return nil, nil
	case c.base.Parked[issuer] == nil:
		return c.base.Find(issuer), nil
	}
	parked, err := LoadCarried(ctx, c.blobs, c.base.Parked[issuer])
	return &Issuer{Manifest: new(formats.Manifest), Dossier: pki.Dossier{Carried: parked.Groups}, Links: c.base.parkedLinks[issuer], past: parked}, err
}

// Carry returns what now must carry for an issuer.
func (c *Carrier) Carry(ctx context.Context, now *Judged, issuer formats.Issuer) (*revset.Carried, error) {
	old, err := c.before(ctx, issuer)
	if old == nil || err != nil {
		return new(revset.Carried), err
	}
	is := now.Find(issuer)
	carried := &revset.Carried{
		Until: old.until(), WasByCRL: old.past.WasByCRL || old.ByCRL(),
		Limits: raise(old, is, now.Time), Links: now.carryLinks(is, old.Links),
	}
	owed := c.owed(now, is, old)
	if is == nil {
		for _, s := range old.Manifest.Shards {
			carried.Until = latest(carried.Until, s.Expires)
		}
		if carried.Until.Before(now.Time) {
			return new(revset.Carried), nil
		}
	} else {
		if owed, err = c.unexpired(ctx, now.Time, is, old, owed, carried.WasByCRL); err != nil {
			return nil, err
		}
		// The manifest itself says these.
		carried.WasByCRL = carried.WasByCRL && !is.ByCRL()
		if !carried.Until.After(is.certifiedUntil()) {
			carried.Until = time.Time{}
		}
	}
	carried.Groups = pki.Groups(owed)
	return carried, nil
}

func latest(a, b time.Time) time.Time { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }

func (is *Issuer) certifiedUntil() (until time.Time) {
	for _, c := range is.Dossier.Certificates {
		until = latest(until, c.NotAfter.Truncate(time.Second))
	}
	return until
}

func (is *Issuer) until() time.Time { return latest(is.past.Until, is.certifiedUntil()) }

// raise returns the base's limits, and its lifetime if that is now raised or
// withdrawn. Revocations of certificates issued so far may be gone already.
func raise(old, is *Issuer, at time.Time) []revset.Limit {
	was := old.Manifest.Lifetime
	if was == 0 || is != nil && is.Manifest.Lifetime != 0 && is.Manifest.Lifetime <= was {
		return old.past.Limits
	}
	stricter := slices.DeleteFunc(slices.Clone(old.past.Limits), func(l revset.Limit) bool { return l.Lifetime >= was })
	return append(stricter, revset.Limit{Until: at, Lifetime: was})
}

// owed returns the final revocations of old that is, which may be nil, does not
// repeat, less those whose signer is void. Each has the ground that it is carried on.
func (c *Carrier) owed(now *Judged, is, old *Issuer) (owed []pki.Revocation) {
	find := func(issuer formats.Issuer) *pki.Verdict {
		if parent := now.Find(issuer); parent != nil {
			return &parent.Verdict
		}
		return nil
	}
	grounds := map[*pki.Ground]*pki.Ground{} // nil for one that is void
	add := func(r pki.Revocation) {
		if is != nil && is.Repeats(r) {
			return
		}
		g, ok := grounds[r.Ground]
		if !ok && pki.StandingOf(r.Ground, find) != pki.Void {
			if g = r.Ground; !g.Carried() {
				g = new(*g)
				g.Release, g.Since = c.base.Release, now.Time
			}
		}
		if grounds[r.Ground] = g; g != nil {
			r.Ground = g
			owed = append(owed, r)
		}
	}
	for _, held := range [][]pki.Revocation{old.Revoked, old.Tied} {
		for _, r := range held {
			if r.Final() && !r.Carried() {
				add(r)
			}
		}
	}
	for _, g := range old.Dossier.Carried {
		for _, e := range g.Entries {
			if r := pki.NewRevocation(g.Ground, e); !old.Repeats(r) {
				add(r)
			}
		}
	}
	return owed
}
