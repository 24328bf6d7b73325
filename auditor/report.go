package auditor

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// A Finding is one thing that is wrong, could not be checked, or is worth knowing.
type Finding struct {
	Code    Code   `json:"code"`
	Release uint64 `json:"release,omitempty"`
	Detail  string `json:"detail"` // one printable sentence

	Origin string         `json:"origin,omitempty"` // of the log that a proof is about
	Issuer formats.Issuer `json:"issuer,omitzero"`
	Serial formats.Serial `json:"serial,omitempty"`
	Input  formats.Digest `json:"input,omitzero"` // the CRL or OCSP response concerned

	// Provable is set if evidence can convince a stranger. Any other misbehaviour
	// rests on the auditor's word, or on running the audit again.
	Provable bool   `json:"provable"`
	Evidence string `json:"evidence,omitempty"` // the file, if one was written
}

func (f Finding) String() string {
	if f.Release == 0 {
		return fmt.Sprintf("%s: %s", f.Code, f.Detail)
	}
	return fmt.Sprintf("%s: release %d: %s", f.Code, f.Release, f.Detail)
}

// A Verdict sums up a report.
type Verdict string

// The verdicts.
const (
	Clean        Verdict = "clean"
	Misbehaviour Verdict = "misbehaviour"
	Inconclusive Verdict = "inconclusive"
)

// A Report is the result of an audit.
type Report struct {
	Origin   string `json:"origin"`
	Entries  int64  `json:"entries"`
	Releases int    `json:"releases"`
	Sealed   int    `json:"sealed"`
	Rebuilt  int    `json:"rebuilt"` // filters and deltas that matched

	// Start, in a log whose oldest blobs are pruned, is the release after the last
	// one that could not be rebuilt for that.
	Start uint64 `json:"start_release,omitempty"`

	Latest     uint64    `json:"latest_release,omitempty"` // the last sealed release
	AsOf       time.Time `json:"as_of,omitzero"`           // its time
	Downloaded int64     `json:"downloaded_bytes"`         // since the auditor was opened

	Findings     []Finding `json:"findings"`
	Inconclusive []Finding `json:"inconclusive"`
	Notes        []Finding `json:"notes"`
}

// Verdict returns the report's verdict, on which its notes have no bearing.
func (r *Report) Verdict() Verdict {
	switch {
	case len(r.Findings) > 0:
		return Misbehaviour
	case len(r.Inconclusive) > 0:
		return Inconclusive
	}
	return Clean
}

func appendNew(list []Finding, findings ...Finding) []Finding {
	for _, f := range findings {
		f.Detail = text.Printable(f.Detail)
		i := slices.IndexFunc(list, func(g Finding) bool { return f.Code == g.Code && f.Release == g.Release && f.Detail == g.Detail })
		if i < 0 {
			list = append(list, f)
		} else if f.Evidence != "" {
			list[i] = f
		}
	}
	return list
}

// merge adds what another report has of the same log.
func (r *Report) merge(other *Report) {
	r.Releases, r.Sealed, r.Rebuilt = r.Releases+other.Releases, r.Sealed+other.Sealed, r.Rebuilt+other.Rebuilt
	r.Start = max(r.Start, other.Start)
	r.Findings = appendNew(r.Findings, other.Findings...)
	r.Inconclusive = appendNew(r.Inconclusive, other.Inconclusive...)
	r.Notes = appendNew(r.Notes, other.Notes...)
}

// find reports misbehaviour on the auditor's word.
func (r *Report) find(code Code, release uint64, sentence string) {
	r.Findings = appendNew(r.Findings, Finding{Code: code, Release: release, Detail: sentence})
}

func (r *Report) doubt(code Code, release uint64, sentence string) {
	r.Inconclusive = appendNew(r.Inconclusive, Finding{Code: code, Release: release, Detail: sentence})
}

func (r *Report) note(code Code, release uint64, sentence string) {
	r.Notes = appendNew(r.Notes, Finding{Code: code, Release: release, Detail: sentence})
}

// unchecked reports an error that proves nothing.
func (r *Report) unchecked(release uint64, err error) {
	if errors.Is(err, formats.ErrVersion) {
		r.doubt(Unsupported, release, err.Error())
	} else {
		r.doubt(Unavailable, release, err.Error())
	}
}

// transient reports whether another try might check more.
func (r *Report) transient() bool {
	return slices.ContainsFunc(r.Inconclusive, func(f Finding) bool { return f.Code == Unavailable })
}
