package derive

import (
	"context"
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
		for _, m := range in.ByIssuer {
			// A signer counts wherever the manifest puts it.
			signers, err := parseEach(ctx, blobs, slices.Concat(m.Certificates, m.Signers), pki.ParseCertificate)
			if err != nil {
				return nil, err
			}
			keys := slices.Clone(m.Anchors)
			for _, c := range signers {
				keys = append(keys, c.Key())
			}
			for _, key := range keys {
				if !slices.Contains(wanted, key) {
					wanted = append(wanted, key)
				}
			}
		}
		if len(wanted) == before {
			return in.judge(ctx, blobs, set, r.Time)
		}
	}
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
