package client

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/text"
)

// Info describes the release that a database holds.
type Info struct {
	Origin  string         `json:"origin"`
	Source  string         `json:"source"`
	Release uint64         `json:"release"`
	Digest  formats.Digest `json:"digest"`
	Time    time.Time      `json:"time"`
	Expires time.Time      `json:"expires"` // after this no answer is Good

	Channel string `json:"channel"`
	Format  string `json:"format"`
	Deltas  int    `json:"deltas"` // held beside the full filter
	Issuers int    `json:"issuers"`

	Witnesses []string `json:"witnesses"` // of the policy, that cosigned the checkpoint
	Signers   []Signer `json:"signers"`   // every cosigner of the policy
	Gaps      []Gap    `json:"gaps"`

	// Downloaded is the bytes that Update fetched, and zero after Open.
	Downloaded int64 `json:"downloaded,omitempty"`
}

// A Signer is a cosigner of the policy.
type Signer struct {
	Name   string       `json:"name"`
	Role   formats.Role `json:"role"`
	Signed bool         `json:"signed"`
}

// A Gap is a gap of the release, with a printable name for its issuer.
type Gap struct {
	formats.Gap
	Name string `json:"name"`
}

// Info describes the database.
func (db *DB) Info() Info {
	r, v := db.bundle.Release, db.view
	info := Info{
		Origin: r.Origin, Source: db.source, Release: r.Number, Digest: r.Ref().Digest,
		Time: r.Time, Expires: r.Time.Add(db.policy.MaxAge),
		Channel: db.channel, Format: db.format.Name(), Deltas: len(v.Layers) - 1, Issuers: len(v.Issuers),
		Witnesses: append([]string{}, db.checkpoint.Witnesses...), Signers: []Signer{}, Gaps: []Gap{},
		Downloaded: db.downloaded,
	}
	for _, c := range db.policy.Cosigners {
		signed := slices.Contains(v.Layers[len(v.Layers)-1].Signers, c.Key.Key)
		if i := slices.IndexFunc(info.Signers, func(s Signer) bool { return s.Name == c.Name }); i < 0 {
			info.Signers = append(info.Signers, Signer{c.Name, c.Role, signed})
		} else if signed {
			info.Signers[i].Signed = true
		}
	}
	gaps := slices.Clone(v.Gaps)
	for _, row := range v.Issuers {
		if anchor, missing := v.MissingAnchor(&row); missing {
			gaps = append(gaps, formats.Gap{Issuer: row.Issuer, Code: formats.GapCode(ReasonMissingAnchor), Detail: "the policy lacks the anchor " + anchor.String()})
		}
	}
	for _, g := range gaps {
		g.Detail = text.Printable(g.Detail)
		named := Gap{Gap: g}
		if row := v.Issuers.Find(g.Issuer); row != nil && len(row.Names) > 0 {
			named.Name = pki.Name(row.Names[0]).Short()
		}
		info.Gaps = append(info.Gaps, named)
	}
	return info
}
