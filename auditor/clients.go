package auditor

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// checkClients asks each kind of client about every revocation in the filters. A
// release can match its rebuild and still mislead one, since the rebuild takes
// the publisher's word for what shards hold, and trusts that fingerprints differ.
func (b *rebuild) checkClients(ctx context.Context) error {
	return b.eachClient(ctx, func(c *client) (suspects []formats.Claim, _ error) {
		for _, is := range b.now.Issuers {
			for _, r := range is.Filtered().Revoked {
				if len(suspects) < shown && c.misses(is.Issuer, r) && !b.named(is.Issuer, r.Serial) {
					suspects = append(suspects, c.about(is.Issuer, r.Serial))
				}
			}
		}
		return suspects, nil
	})
}

// checkHolds asks the clients of deltas about each revocation that has ended. It
// reads shards, so it is for a release that was not rebuilt, or that differs.
func (b *rebuild) checkHolds(ctx context.Context) error {
	shards := &derive.Shards{Blobs: b.sources}
	return b.eachClient(ctx, func(c *client) (suspects []formats.Claim, _ error) {
		for _, is := range b.now.Issuers {
			old := b.oldOf(is.Issuer).Filtered()
			if old == nil || is.ByCRL() || c.base == nil {
				continue
			}
			var kept []formats.Serial
			for _, r := range old.Revoked {
				if c.keeps(is, r) && !b.named(is.Issuer, r.Serial) {
					kept = append(kept, r.Serial)
				}
			}
			unexpired, err := shards.Unexpired(ctx, is.Manifest, b.r.Time, kept)
			if err != nil {
				return suspects, err
			}
			for _, serial := range kept {
				if len(suspects) < shown && (unexpired[serial] || len(is.Revocations(serial)) > 0) {
					claim := c.about(is.Issuer, serial)
					claim.Blobs = b.shardOf(ctx, serial, is)
					suspects = append(suspects, claim)
				}
			}
		}
		return suspects, nil
	})
}

// checkCovered looks for revocations that the lists must cover, and do not. Like
// checkHolds, it reads shards.
func (b *rebuild) checkCovered(ctx context.Context) error {
	t, err := readTables(ctx, b.sources, b.r)
	if err != nil {
		return err
	}
	var suspects []formats.Claim
	for _, is := range b.now.Issuers {
		off, err := is.Unlisted(ctx, &derive.Shards{Blobs: b.sources}, b.r.Time, t.lists, is.Filtered().Revoked)
		if err != nil {
			return err
		}
		if tooLargeToProve(is) { // where the proof needs its shards, the mismatch must do
			off = slices.DeleteFunc(off, func(r pki.Revocation) bool {
				return is.Manifest.CT || is.Rules.Declares(is.Manifest.Declared, r.Date())
			})
		}
		for _, r := range off[:min(len(off), shown-len(suspects))] {
			suspects = append(suspects, formats.Claim{Code: string(WrongAnswer), Issuer: is.Issuer, Serial: r.Serial})
		}
	}
	return b.tryEach(ctx, suspects)
}

// eachClient tries the claims that ask makes of each client of the release.
func (b *rebuild) eachClient(ctx context.Context, ask func(*client) ([]formats.Claim, error)) (first error) {
	for _, channel := range b.r.Channels {
		for _, f := range channel.Filters {
			for _, part := range []string{partFilter, partDelta} {
				if part == partDelta && b.old == nil {
					continue
				}
				c, err := openClient(ctx, b.sources, b.r, formats.Claim{Code: string(WrongAnswer), Channel: channel.Name, Format: f.Format, Part: part})
				if errors.Is(err, errNoClient) || errors.Is(err, formats.ErrVersion) {
					continue // the rebuild says why
				}
				var suspects []formats.Claim
				if err == nil {
					suspects, err = ask(c)
				}
				first = cmp.Or(first, err, b.tryEach(ctx, suspects))
			}
		}
	}
	return first
}

func (b *rebuild) tryEach(ctx context.Context, claims []formats.Claim) (first error) {
	for _, claim := range claims {
		if !b.named(claim.Issuer, claim.Serial) {
			_, err := b.try(ctx, claim)
			first = cmp.Or(first, err)
		}
	}
	return first
}

// named reports whether a wrong answer for the serial is proved already.
func (b *rebuild) named(issuer formats.Issuer, serial formats.Serial) bool {
	return slices.ContainsFunc(b.own.Findings, func(f Finding) bool {
		return f.Issuer == issuer && f.Serial == serial && (f.Code == OmittedRevocation || f.Code == FalseRevocation || f.Code == WrongAnswer)
	})
}

// oldOf returns an issuer in the base, or nil.
func (b *rebuild) oldOf(issuer formats.Issuer) *derive.Issuer {
	if b.old == nil {
		return nil
	}
	return b.old.Find(issuer)
}
