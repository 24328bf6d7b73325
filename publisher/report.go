package publisher

import (
	"cmp"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/crl"
	"github.com/limelite-pki/limelite/internal/sources/ocsp"
)

// A Report says what went into a release. All its text is printable.
type Report struct {
	Release uint64         `json:"release,omitempty"` // zero in a preview, like Digest, Filters and Sets
	Digest  formats.Digest `json:"digest,omitzero"`
	Time    time.Time      `json:"as_of"`
	Rules   uint64         `json:"rules"`
	Filters []FilterReport `json:"filters,omitempty"`
	Sets    []FilterReport `json:"sets,omitempty"` // of each channel; none under rules 1

	Issuers    []IssuerReport   `json:"issuers"`
	Logs       []LogReport      `json:"logs,omitempty"`
	Skipped    []Skip           `json:"skipped,omitempty"`
	Warnings   []string         `json:"warnings,omitempty"`
	NewAnchors []formats.Issuer `json:"new_anchors,omitempty"` // that the policy gains
}

// A FilterReport gives the sizes of one filter in bytes.
type FilterReport struct {
	Channel string `json:"channel"`
	Format  string `json:"format"`
	Size    int64  `json:"bytes"`
	Delta   int64  `json:"delta_bytes,omitempty"` // as a client downloads it
}

// An IssuerReport says what a release has of one issuer.
type IssuerReport struct {
	Issuer formats.Issuer `json:"issuer"`
	Name   string         `json:"name"`

	// Coverage is "crl", "ct", "declaration" or "list". Unknown, if set, says which
	// of its valid certificates will read unknown beyond that, and what to do.
	Coverage string `json:"coverage"`
	Unknown  string `json:"unknown,omitempty"`

	// Certificates counts the entries of its shards, which keep a certificate
	// for a while after it expires.
	Certificates uint64    `json:"certificates"`
	Revoked      int       `json:"revoked"`
	CRLs         int       `json:"crls"`
	Entries      int       `json:"crl_entries"` // on those CRLs, with repeats
	Vouched      int       `json:"vouched"`     // by a fresh OCSP response
	Declared     time.Time `json:"declared,omitzero"`
	Lists        []string  `json:"lists,omitempty"` // the files of this run that were taken for lists of its certificates
	Gaps         []Gap     `json:"gaps,omitempty"`
}

// A LogReport says how far a release has read one CT log.
type LogReport struct {
	ID        string    `json:"id"` // in base64
	Name      string    `json:"name"`
	Read      uint64    `json:"read"`             // entries
	Backlog   int64     `json:"backlog"`          // entries known and not read yet; -1 if no head was ever seen
	Covered   time.Time `json:"covered,omitzero"` // the newest SCT that the release covers
	Withdrawn bool      `json:"withdrawn,omitempty"`
	Error     string    `json:"error,omitempty"` // why reading stopped, unless time ran out
}

// A Gap is a gap of the release, with what would close it.
type Gap struct {
	Code   formats.GapCode `json:"code"`
	Detail string          `json:"detail"`
	Remedy string          `json:"remedy"`
}

// A Skip is a file, or something in one, that was not used.
type Skip struct {
	Path    string           `json:"path"`
	Code    formats.GapCode  `json:"code,omitempty"` // if it was read, and then refused
	Cause   string           `json:"detail"`
	Issuers []formats.Issuer `json:"issuers,omitempty"` // that it claims to be from
}

func (s Skip) String() string { return s.Path + ": " + s.Cause }

func (r *Report) warn(text string) {
	if !slices.Contains(r.Warnings, text) {
		r.Warnings = append(r.Warnings, text)
	}
}

func (d *draft) describeIssuers() {
	r, j := d.report, d.Judged
	r.Time, r.Rules, r.Issuers = j.Time, j.Rules.Version, []IssuerReport{}
	for _, is := range j.Issuers {
		m := is.Manifest
		report := IssuerReport{
			Issuer: is.Issuer, Name: is.Name.Short(),
			Revoked: len(is.Filtered().Revoked) + is.Unfiltered(func(uint8) bool { return true }), CRLs: len(m.CRLs), Entries: is.Entries, Vouched: len(is.Vouched), Declared: m.Declared,
		}
		for _, l := range d.supply.sorted[is.Issuer] {
			report.Lists = append(report.Lists, text.Printable(l.Path))
		}
		report.Certificates = countShards(m)
		report.Coverage, report.Unknown = d.outlook(is)
		for _, g := range is.AllGaps() {
			remedy := cmp.Or(pki.Remedy(g.Code), crl.Remedy(g.Code), ocsp.Remedy(g.Code))
			if g.Code == gapOutOfScope {
				remedy = "supply the CRL that those certificates name as their distribution point"
			}
			report.Gaps = append(report.Gaps, Gap{g.Code, g.Detail, remedy})
		}
		r.Issuers = append(r.Issuers, report)
	}
}

func (r *Report) describe(release *formats.Release) {
	r.Release, r.Digest = release.Number, release.Ref().Digest
	for _, c := range release.Channels {
		if sets := c.Sets; !sets.Full.IsZero() {
			r.Sets = append(r.Sets, FilterReport{c.Name, "sets", sets.Full.Size, sets.Patch.Size})
		}
		for _, f := range c.Filters {
			r.Filters = append(r.Filters, FilterReport{c.Name, f.Format, f.Full.Size, f.Download().Size})
		}
	}
}
