package auditor

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/text"
)

// A Code is the stable name of a kind of finding. Later versions may add codes.
type Code string

// Misbehaviour. All but DoubleSigned are the publisher's.
const (
	SplitView          Code = "split-view"          // two signed checkpoints conflict
	RepeatedNumber     Code = "repeated-number"     // two releases have one number
	BrokenChain        Code = "broken-chain"        // a release does not follow the one before
	BadSeal            Code = "bad-seal"            // a seal is false, or lacks its release
	DoubleSigned       Code = "double-signed"       // a cosigner signed two releases of one number
	NotLogged          Code = "not-logged"          // a release names a blob that has no leaf
	Malformed          Code = "malformed"           // a leaf or blob is not what it is said to be
	OmittedRevocation  Code = "omitted-revocation"  // a filter or delta leaves out a revocation
	FalseRevocation    Code = "false-revocation"    // it holds one that no input has
	BadDelta           Code = "bad-delta"           // a delta or patch does not give what it should
	FalseTable         Code = "false-table"         // a table claims what the inputs do not prove
	Mismatch           Code = "mismatch"            // other bytes differ from the rebuild
	DroppedRevocation  Code = "dropped-revocation"  // the input that revokes a certificate was taken out
	DroppedCRL         Code = "dropped-crl"         // a current CRL was left out or rolled back
	DroppedCertificate Code = "dropped-certificate" // an unexpired certificate left the universe
	DroppedIssuer      Code = "dropped-issuer"      // an issuer left unannounced
	MissingCertificate Code = "missing-certificate" // the universe lacks a certificate of a covered CT range
	FalseCoverage      Code = "false-coverage"      // a reading claims timestamps that its range does not have
)

// What could not be checked, or has an honest explanation too.
const (
	Unavailable   Code = "unavailable"    // a file is missing or damaged
	Unsupported   Code = "unsupported"    // it needs a newer auditor
	NoRelease     Code = "no-release"     // nothing recent is sealed
	BelowQuorum   Code = "below-quorum"   // the latest release does not meet this policy
	MissingAnchor Code = "missing-anchor" // inputs count through an anchor that this policy lacks
	NewerInput    Code = "newer-input"    // the auditor has a CRL or response that the release lacks
	NeedlessGap   Code = "needless-gap"   // the auditor has a CRL that would close a gap
	LostHistory   Code = "lost-history"   // a revocation, CRL or name went with a removal or a signer
)

// Notes, which are no fault of the publisher's.
const (
	VanishedSerial Code = "ca-vanished-serial" // a CA dropped an unexpired serial from its CRL
	Disagreement   Code = "ca-disagreement"    // a CA's CRL and OCSP disagree
	Removed        Code = "removed"            // a release announced an issuer's removal
	Pruned         Code = "pruned"             // blobs past the policy's retention are gone
	CTRead         Code = "ct-read"            // how much of a CT log was read again
	NotFetched     Code = "not-fetched"        // the auditor could not get a CRL for itself
	WitnessDown    Code = "witness-down"       // a witness did not say what it has seen
)

// A Finding is one thing that is wrong, could not be checked, or is worth knowing.
type Finding struct {
	Code    Code   `json:"code"`
	Release uint64 `json:"release,omitempty"`
	Text    string `json:"detail"` // one printable sentence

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
		return fmt.Sprintf("%s: %s", f.Code, f.Text)
	}
	return fmt.Sprintf("%s: release %d: %s", f.Code, f.Release, f.Text)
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
	Start uint64 `json:"start,omitempty"`

	Latest     uint64    `json:"latest,omitempty"` // the last sealed release
	LatestTime time.Time `json:"as_of,omitzero"`
	Downloaded int64     `json:"downloaded"` // bytes, since the auditor was opened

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
		f.Text = text.Printable(f.Text)
		i := slices.IndexFunc(list, func(g Finding) bool { return f.Code == g.Code && f.Release == g.Release && f.Text == g.Text })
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
	r.Findings = appendNew(r.Findings, Finding{Code: code, Release: release, Text: sentence})
}

func (r *Report) doubt(code Code, release uint64, sentence string) {
	r.Inconclusive = appendNew(r.Inconclusive, Finding{Code: code, Release: release, Text: sentence})
}

func (r *Report) note(code Code, release uint64, sentence string) {
	r.Notes = appendNew(r.Notes, Finding{Code: code, Release: release, Text: sentence})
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
