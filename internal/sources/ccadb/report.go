// Package ccadb reads the CSV reports of the Common CA Database: which CAs
// there are, and where they publish their CRLs.
//
// Some reports hold certificates, some hold URLs, and some both. [Load] gets
// one, and [Join] makes issuers of them all. docs/guides/web-pki.md is the manual.
package ccadb

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A Report is one CSV file.
type Report struct {
	Rows     []Row
	Problems []Problem // in order of line

	// What the skipped rows mention. The shard lists that they would have
	// given are unknown, and so are in doubt.
	lostFingerprints []formats.Digest
	lostURLs         []string
}

// A Row is one CA certificate, whatever its status: a revoked CA must be known
// if it is to read revoked.
type Row struct {
	Line        int
	Fingerprint formats.Digest
	Certificate *pki.Certificate // nil if the report has no column for it

	Full        []string // the URLs of the full CRL
	Partitioned []string // the URLs of all its shards, or none

	// Malformed is set if the list of shards cannot be read. Partial then has
	// the URLs that could be picked out of it.
	Malformed bool
	Partial   []string
}

// A Problem is a row that was skipped, or a cell of URLs that was not used whole.
type Problem struct {
	Line  int
	Cause string // one printable line
}

func (p Problem) String() string { return fmt.Sprintf("line %d: %s", p.Line, p.Cause) }

// ErrCutOff is the error for a report that ends in the middle of a row.
var ErrCutOff = errors.New("the report is cut off: download it again")

// Parse reads a report in UTF-8, UTF-16, UTF-32 or any code page that extends
// ASCII. It fails if the data is no report, is cut off, or has only bad rows.
func Parse(data []byte) (*Report, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	h, body, err := findHeader(string(data))
	if err != nil {
		return nil, err
	}
	report := &Report{}
	if err := report.read(h, body); err != nil {
		return nil, err
	}
	if len(report.Rows) == 0 && len(report.Problems) > 0 {
		return nil, fmt.Errorf("no row can be used: %s", report.Problems[0])
	}
	return report, nil
}

// read reads the rows. After a broken quote it is adrift, and tries each line
// for the start of a row, so that the quote cannot swallow the next one.
func (r *Report) read(h *header, rest string) error {
	adrift := false
	for line := h.line + 1; rest != ""; {
		raw := firstLine(rest)
		if strings.TrimSpace(raw) != "" {
			reader := newReader(rest, h.separator)
			cells, err := reader.Read()
			record, fits := rest[:reader.InputOffset()], err == nil && len(cells) == len(h.cells)
			if fits || err == nil && !adrift {
				raw = record
			}
			switch {
			case err == nil && (isBlank(cells) || slices.Equal(cells, h.cells)):
			case fits:
				adrift = false
				if err := r.add(h, cells, line); err != nil {
					r.skip(h, raw)
					r.problem(line, "skipped: "+err.Error())
				}
			case !adrift && len(record) == len(rest) && isCutOff(record, err, len(cells) < len(h.cells)):
				return fmt.Errorf("line %d: %w", line, ErrCutOff)
			default:
				if startsRow := r.skip(h, raw); startsRow || !adrift {
					r.problem(line, "skipped: "+h.misfit(cells, err))
				}
				adrift = adrift || err != nil
			}
		}
		line, rest = line+strings.Count(raw, "\n"), rest[len(raw):]
	}
	return nil
}

func firstLine(s string) string {
	if i := strings.IndexByte(s, '\n'); i >= 0 {
		return s[:i+1]
	}
	return s
}

func newReader(s string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(s))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	return r
}

func isBlank(cells []string) bool { return strings.TrimSpace(strings.Join(cells, "")) == "" }

// isCutOff judges the last row. CCADB ends some reports without a line end, so
// that alone shows nothing.
func isCutOff(raw string, err error, short bool) bool {
	if err != nil {
		return errors.Is(err, csv.ErrQuote) && strings.Count(raw, `"`)%2 == 1
	}
	return short && !strings.HasSuffix(raw, "\n")
}

func (r *Report) problem(line int, cause string) {
	r.Problems = append(r.Problems, Problem{line, text.Printable(cause)})
}

// skip notes what the text of a bad row mentions, and reports whether a
// fingerprint is among that.
func (r *Report) skip(h *header, raw string) bool {
	fingerprints := pickFingerprints(raw)
	if h.has(columnPartitioned) {
		r.lostFingerprints = append(r.lostFingerprints, fingerprints...)
		r.lostURLs = append(r.lostURLs, pickURLs(raw)...)
	}
	return len(fingerprints) > 0
}

// add fails if it cannot tell which certificate the row is about. Bad URLs cost
// a row only those URLs.
func (r *Report) add(h *header, cells []string, line int) (err error) {
	row := Row{Line: line}
	if h.has(columnPEM) {
		if row.Certificate, err = parseCertificate(h.cell(cells, columnPEM)); err != nil {
			return err
		}
		row.Fingerprint = row.Certificate.Digest()
	}
	if cell := h.cell(cells, columnFingerprint); cell != "" || row.Certificate == nil {
		stated, err := formats.ParseDigest(strings.ToLower(strings.NewReplacer(":", "", " ", "").Replace(cell)))
		if err != nil {
			return errors.New("the SHA-256 fingerprint is not 64 hex digits")
		}
		if row.Certificate != nil && stated != row.Fingerprint {
			return errors.New("the certificate does not match its SHA-256 fingerprint")
		}
		row.Fingerprint = stated
	}
	for _, c := range []column{columnFull, columnAllFull} {
		urls, err := parseFull(h.cell(cells, c))
		if row.Full = append(row.Full, urls...); err != nil {
			r.problem(line, "the cell for the full CRL "+err.Error())
		}
	}
	if urls, err := parseArray(h.cell(cells, columnPartitioned)); err != nil {
		row.Malformed, row.Partial = true, urls
		r.problem(line, "the list of partitioned CRLs "+err.Error()+", so it may be incomplete")
	} else {
		row.Partitioned = urls
	}
	r.Rows = append(r.Rows, row)
	return nil
}

func parseCertificate(cell string) (*pki.Certificate, error) {
	if cell == "" {
		return nil, errors.New("the row has no certificate")
	}
	set, err := files.Decode("the certificate", []byte(strings.Trim(cell, "'")))
	if err != nil {
		return nil, err
	}
	if len(set.Certificates) != 1 {
		return nil, fmt.Errorf("the row has %d certificates, not one", len(set.Certificates))
	}
	return set.Certificates[0], nil
}
