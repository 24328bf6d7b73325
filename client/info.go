package client

import (
	"errors"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// Info describes the release that a database holds.
type Info struct {
	Origin  string         `json:"origin"`
	Source  string         `json:"source"`
	Release uint64         `json:"release"`
	Digest  formats.Digest `json:"digest"`
	AsOf    time.Time      `json:"as_of"`
	Expires time.Time      `json:"expires"` // after this no answer is Good

	Rules   uint64 `json:"rules"`
	Channel string `json:"channel"`
	Format  string `json:"format"`
	Deltas  int    `json:"deltas"` // held beside the full filter
	Issuers int    `json:"issuers"`

	Witnesses []string   `json:"witnesses"` // of the policy, that cosigned the checkpoint
	Cosigners []Cosigner `json:"cosigners"` // all of the policy
	Gaps      []Gap      `json:"gaps"`
	Coverage  []Coverage `json:"coverage"` // of each issuer

	// Downloaded is the bytes that Update fetched, and zero after Open.
	Downloaded int64 `json:"downloaded_bytes,omitempty"`
}

// A Cosigner is one that the policy names, and whether it signed.
type Cosigner struct {
	Name   string       `json:"name"`
	Role   formats.Role `json:"role"`
	Signed bool         `json:"signed"`
}

// A Gap is a gap of the release, with a printable name for its issuer.
type Gap struct {
	formats.Gap
	Name string `json:"name"`
}

// A Coverage says which of an issuer's certificates the release answers for.
type Coverage struct {
	Issuer formats.Issuer `json:"issuer"`
	Name   string         `json:"name"` // printable

	// Kind is "crl" for all in the scope of its CRLs, and "list" for only those that
	// the publisher was given. "ct" and "declaration" cover more than the list.
	Kind string `json:"kind"`

	// Unknown, if set, says which of them will read unknown though they are valid,
	// and what the publisher can do.
	Unknown string `json:"unknown,omitempty"`
}

// Info describes the database.
func (db *DB) Info() Info {
	r, v := db.bundle.Release, db.view
	info := Info{
		Origin: r.Origin, Source: db.source, Release: r.Number, Digest: r.Ref().Digest,
		AsOf: r.Time, Expires: r.Time.Add(db.policy.MaxAge),
		Rules: r.Rules, Coverage: []Coverage{},
		Channel: db.channel, Format: db.format.Name(), Deltas: len(v.Layers) - 1, Issuers: len(v.Issuers),
		Witnesses: append([]string{}, db.checkpoint.Witnesses...), Cosigners: db.signers(r.Number), Gaps: []Gap{},
		Downloaded: db.downloaded,
	}
	gaps := slices.Clone(v.Gaps)
	for _, row := range v.Issuers {
		if lists, sets := v.Lists.Find(row.Issuer), v.Row(row.Issuer); lists != nil && sets != nil {
			o := view.OutlookOf(&row, lists, sets)
			info.Coverage = append(info.Coverage, Coverage{row.Issuer, nameOf(&row), o.Kind, o.Unknown})
		}
		if anchor, missing := v.MissingAnchor(&row); missing {
			gaps = append(gaps, formats.Gap{Issuer: row.Issuer, Code: formats.GapCode(ReasonMissingAnchor), Detail: "the policy lacks the anchor " + anchor.String()})
		}
	}
	for _, g := range gaps {
		g.Detail = text.Printable(g.Detail)
		info.Gaps = append(info.Gaps, Gap{g, nameOf(v.Issuers.Find(g.Issuer))})
	}
	return info
}

// nameOf returns a printable name of an issuer, which may be nil.
func nameOf(row *formats.IssuerInfo) string {
	if row == nil || len(row.Names) == 0 {
		return ""
	}
	return pki.Name(row.Names[0]).Short()
}

// Vouchers are those who stand behind an answer. With no witness and no
// cosigner, it rests on the log's key alone.
type Vouchers struct {
	Origin    string     `json:"origin"`    // of the log
	Witnesses []string   `json:"witnesses"` // of the policy, that cosigned the checkpoint
	Cosigners []Cosigner `json:"cosigners"` // of the policy, that signed every release that the answer rests on
}

// Vouchers returns who stands behind an answer that db gave. It fails for an answer
// that rests on other releases, as one from before an update of a [Checker] may.
func (db *DB) Vouchers(a Answer) (Vouchers, error) {
	r := db.bundle.Release
	if a.Release != r.Number || !a.AsOf.Equal(r.Time) || a.OldestRelease < db.view.Layers[0].Number {
		return Vouchers{}, errors.New("the answer is from another state of the database: check the certificate again")
	}
	return Vouchers{
		Origin:    r.Origin,
		Witnesses: append([]string{}, db.checkpoint.Witnesses...),
		Cosigners: slices.DeleteFunc(db.signers(a.OldestRelease), func(s Cosigner) bool { return !s.Signed }),
	}, nil
}

// signers returns each cosigner of the policy once, and whether it signed every
// release of the database from the given one on, with any of its keys.
func (db *DB) signers(since uint64) []Cosigner {
	layers, signed := 0, map[string]int{}
	for _, l := range db.view.Layers {
		if l.Number >= since {
			layers++
			for _, c := range verify.Cosigners(db.policy, l.Signers) {
				signed[c.Name]++
			}
		}
	}
	signers := []Cosigner{}
	for _, c := range db.policy.Cosigners {
		if !slices.ContainsFunc(signers, func(s Cosigner) bool { return s.Name == c.Name }) {
			signers = append(signers, Cosigner{c.Name, c.Role, layers > 0 && signed[c.Name] == layers})
		}
	}
	return signers
}
