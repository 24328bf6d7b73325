package inquiry

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// Revocations is what one release holds as revoked for one issuer. All its text
// is printable.
type Revocations struct {
	Origin  string         `json:"origin"`
	Release uint64         `json:"release"`
	AsOf    time.Time      `json:"as_of"`
	Issuer  formats.Issuer `json:"issuer"`
	Name    string         `json:"name"`  // short, as other commands have it
	Names   []string       `json:"names"` // in full

	Gaps           []formats.Gap    `json:"gaps"`                      // for which more may be revoked
	MissingAnchors []formats.Issuer `json:"missing_anchors,omitempty"` // that some entries may rest on, and the policy lacks

	Revoked []Revocation `json:"revoked"` // in order of serial
}

// A Revocation is the revocation or hold of one serial, under one of the
// issuer's names.
type Revocation struct {
	Serial formats.Serial `json:"serial"`
	Time   time.Time      `json:"time,omitzero"` // zero if the input's date is unreadable
	Reason string         `json:"reason"`        // as RFC 5280 names it
	Name   string         `json:"name"`
	Input  formats.Digest `json:"input"` // the CRL or OCSP response that says so

	// Tied is set if it counts only for certificates in some scope, or is in doubt.
	// Only a check of the certificate can tell.
	Tied bool `json:"tied,omitempty"`
}

// Revoked judges an issuer's inputs, as the publisher did to build the filters.
func (r *Release) Revoked(ctx context.Context, issuer formats.Issuer) (*Revocations, error) {
	judged, err := derive.JudgeSome(ctx, r.blobs(), r.Release, issuer)
	if err != nil {
		return nil, err
	}
	is := judged.Find(issuer)
	if is == nil {
		return nil, fmt.Errorf("release %d has no inputs of the issuer %s", r.Number, issuer)
	}
	published, err := blob.Parse(ctx, r.blobs(), r.Gaps.Full, formats.ParseGaps)
	if err != nil {
		return nil, err
	}
	out := &Revocations{Origin: r.Origin, Release: r.Number, AsOf: r.Time, Issuer: issuer, Name: r.name(issuer), Gaps: []formats.Gap{}}
	// A gap that the inputs show counts, whether or not the publisher admits it.
	for _, g := range slices.Concat(is.AllGaps(), published) {
		if g.Detail = text.Printable(g.Detail); g.Issuer == issuer && !slices.Contains(out.Gaps, g) {
			out.Gaps = append(out.Gaps, g)
		}
	}
	for _, anchor := range is.Manifest.Anchors {
		if !slices.Contains(r.log.Policy.Anchors, anchor) {
			out.MissingAnchors = append(out.MissingAnchors, anchor)
		}
	}
	names := map[formats.Digest]string{}
	row, _ := is.Rows()
	for _, der := range row.Names {
		name := pki.Name(der)
		names[name.Digest()], out.Names = name.String(), append(out.Names, name.String())
	}
	out.Revoked = make([]Revocation, 0, len(is.Revoked)+len(is.Tied))
	for _, v := range slices.Concat(is.Revoked, is.Tied) {
		out.Revoked = append(out.Revoked, Revocation{v.Serial, v.Date(), reasonName(v.Reason), names[v.Name], v.Input, !v.Tie.Plain()})
	}
	slices.SortStableFunc(out.Revoked, func(a, b Revocation) int { return cmp.Compare(a.Serial, b.Serial) })
	return out, nil
}

func reasonName(code uint8) string {
	names := [...]string{
		0: "unspecified", 1: "keyCompromise", 2: "cACompromise", 3: "affiliationChanged", 4: "superseded",
		5: "cessationOfOperation", 6: "certificateHold", 8: "removeFromCRL", 9: "privilegeWithdrawn", 10: "aACompromise",
	}
	if int(code) < len(names) && names[code] != "" {
		return names[code]
	}
	return strconv.Itoa(int(code))
}

// WriteCSV writes a row for each revocation. A serial starts with 0x, or else a
// spreadsheet would read 0012 and 1e10 as numbers.
func (r *Revocations) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	// The writer keeps its first error.
	_ = out.Write([]string{"serial", "revoked_at", "reason", "issuer_name"})
	for _, v := range r.Revoked {
		date := ""
		if !v.Time.IsZero() {
			date = v.Time.Format(time.RFC3339)
		}
		_ = out.Write([]string{"0x" + v.Serial.String(), date, v.Reason, inert(v.Name)})
	}
	out.Flush()
	return out.Error()
}

// inert keeps a spreadsheet from taking a printable cell for a formula. One that
// splits rows at semicolons ignores our quotes, so each piece is guarded.
func inert(cell string) string {
	pieces := strings.Split(cell, ";")
	for i, piece := range pieces {
		if strings.IndexAny(strings.TrimLeft(piece, ` "`), "=+-@") == 0 {
			pieces[i] = "'" + piece
		}
	}
	return strings.Join(pieces, ";")
}
