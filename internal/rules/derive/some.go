package derive

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// JudgeSome is like Judge, but reads only the given issuers and those that
// could have revoked a signer of theirs. Each verdict is the one that Judge gives.
func JudgeSome(ctx context.Context, blobs blob.Getter, r *formats.Release, issuers ...formats.Issuer) (*Judged, error) {
	set, err := rules.For(r)
	if err != nil {
		return nil, err
	}
	wanted := slices.Clone(issuers)
	for {
		in, err := LoadSome(ctx, blobs, r, func(issuer formats.Issuer) bool { return slices.Contains(wanted, issuer) })
		if err != nil {
			return nil, err
		}
		before := len(wanted)
		manifests := slices.Collect(maps.Values(in.ByIssuer))
		for _, parked := range in.Parked {
			manifests = append(manifests, &formats.Manifest{Carried: parked})
		}
		for _, m := range manifests {
			keys, err := related(ctx, blobs, m)
			if err != nil {
				return nil, err
			}
			for _, key := range keys {
				if !slices.Contains(wanted, key) {
					wanted = append(wanted, key)
				}
			}
		}
		if len(wanted) == before {
			return in.judgeRelease(ctx, blobs, set, r)
		}
	}
}

// JudgeWithout is like Judge, but does not read the CRLs and responses of some issuers.
func JudgeWithout(ctx context.Context, blobs blob.Getter, r *formats.Release, issuers []formats.Issuer) (*Judged, error) {
	set, err := rules.For(r)
	if err != nil {
		return nil, err
	}
	in, err := Load(ctx, blobs, r)
	if err != nil {
		return nil, err
	}
	for _, issuer := range issuers {
		if m := in.ByIssuer[issuer]; m != nil {
			m.CRLs, m.Packs = nil, nil
		}
	}
	return in.judgeRelease(ctx, blobs, set, r)
}

// related returns the keys whose verdicts can bear on that of a manifest.
func related(ctx context.Context, blobs blob.Getter, m *formats.Manifest) ([]formats.Issuer, error) {
	// A signer counts wherever the manifest puts it.
	certificates, err := parseEach(ctx, blobs, slices.Concat(m.Certificates, m.Signers, m.Parents), pki.ParseCertificate)
	if err != nil {
		return nil, err
	}
	keys := slices.Clone(m.Anchors)
	for _, c := range certificates {
		keys = append(keys, c.Key())
	}
	carried, err := LoadCarried(ctx, blobs, m.Carried)
	for _, l := range carried.Links {
		keys = append(keys, l.Parent)
	}
	for _, g := range carried.Groups {
		for _, s := range g.Signers {
			keys = append(keys, s.Parent)
		}
	}
	return keys, err
}

// JudgeSomeAfter is like JudgeSome, and also reads each issuer that bears on what r
// carries from its base. That base has been judged for the same issuers.
func JudgeSomeAfter(ctx context.Context, blobs blob.Getter, r *formats.Release, base *Judged, issuers ...formats.Issuer) (*Judged, error) {
	wanted := slices.Clone(issuers)
	for _, is := range base.Issuers {
		wanted = append(wanted, is.Issuer)
	}
	wanted = slices.AppendSeq(wanted, maps.Keys(base.Parked))
	for _, issuer := range wanted {
		keys, err := related(ctx, blobs, cmp.Or(base.ByIssuer[issuer], &formats.Manifest{Carried: base.Parked[issuer]}))
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, keys...)
	}
	return JudgeSome(ctx, blobs, r, wanted...)
}

// Rows returns the issuer's row of the issuer table, and its lists other than
// Covered. Neither depends on a shard.
func (is *Issuer) Rows() (formats.IssuerInfo, formats.IssuerLists) {
	return is.info(), is.signedLists()
}

// Alive reports whether an issuer, or any known certificate of it, is unexpired.
func Alive(at time.Time, d pki.Dossier, m *formats.Manifest) bool {
	return slices.ContainsFunc(d.Certificates, func(c *pki.Certificate) bool { return !c.NotAfter.Before(at) }) ||
		slices.ContainsFunc(m.Shards, func(s formats.ShardRef) bool { return !s.Expires.Before(at) })
}
