package auditor

import (
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/text"
)

// A Code is the stable name of a kind of finding. Later versions may add codes.
type Code string

// The publisher's misbehaviour.
const (
	SplitView         Code = "split-view"         // two signed checkpoints conflict
	RepeatedNumber    Code = "repeated-number"    // two releases have one number
	BrokenChain       Code = "broken-chain"       // a release does not follow the one before
	BadSeal           Code = "bad-seal"           // a seal is false, or lacks its release
	NotLogged         Code = "not-logged"         // a release names a blob that has no leaf
	Malformed         Code = "malformed"          // a leaf or blob is not what it is said to be
	OmittedRevocation Code = "omitted-revocation" // a filter or delta leaves out a revocation
	FalseRevocation   Code = "false-revocation"   // it holds one that no input has
	DroppedRevocation Code = "dropped-revocation" // the input that revokes a certificate was taken out
	Mismatch          Code = "mismatch"           // other bytes differ from the rebuild
)

// What could not be checked.
const (
	Unavailable   Code = "unavailable"    // a file is missing or damaged
	Unsupported   Code = "unsupported"    // it needs a newer auditor
	NoRelease     Code = "no-release"     // nothing recent is sealed
	BelowQuorum   Code = "below-quorum"   // the latest release does not meet this policy
	MissingAnchor Code = "missing-anchor" // inputs count through an anchor that this policy lacks
)

// A Finding is one thing that is wrong, or that could not be checked.
type Finding struct {
	Code    Code   `json:"code"`
	Release uint64 `json:"release,omitempty"`
	Text    string `json:"text"` // one printable sentence

	Issuer formats.Issuer `json:"issuer,omitzero"`
	Serial formats.Serial `json:"serial,omitempty"`
	Input  formats.Digest `json:"input,omitzero"` // the CRL or OCSP response that revokes the serial
}

func (f Finding) String() string {
	if f.Release == 0 {
		return fmt.Sprintf("%s: %s", f.Code, f.Text)
	}
	return fmt.Sprintf("%s: release %d: %s", f.Code, f.Release, f.Text)
}

// A Report is the result of an audit. It is clean if both lists are empty.
type Report struct {
	Origin   string `json:"origin"`
	Entries  int64  `json:"entries"`
	Releases int    `json:"releases"`
	Sealed   int    `json:"sealed"`
	Rebuilt  int    `json:"rebuilt"` // filters and deltas that matched

	Findings     []Finding `json:"findings"`
	Inconclusive []Finding `json:"inconclusive"`
}

func appendNew(list []Finding, f Finding) []Finding {
	if f.Text = text.Printable(f.Text); slices.Contains(list, f) {
		return list
	}
	return append(list, f)
}

func (r *Report) add(f Finding) { r.Findings = appendNew(r.Findings, f) }

func (r *Report) find(code Code, release uint64, sentence string) {
	r.add(Finding{Code: code, Release: release, Text: sentence})
}

func (r *Report) doubt(code Code, release uint64, sentence string) {
	r.Inconclusive = appendNew(r.Inconclusive, Finding{Code: code, Release: release, Text: sentence})
}

// failure reports an error, and blames the publisher only if it is proof.
func (r *Report) failure(release uint64, err error) {
	switch {
	case public.IsMalformed(err):
		r.find(Malformed, release, err.Error())
	case errors.Is(err, formats.ErrVersion):
		r.doubt(Unsupported, release, err.Error())
	default:
		r.doubt(Unavailable, release, err.Error())
	}
}
