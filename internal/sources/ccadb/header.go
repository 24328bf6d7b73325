package ccadb

import (
	"errors"
	"fmt"
	"strings"
)

type column int

const (
	columnFingerprint column = iota
	columnPEM
	columnFull
	columnAllFull
	columnPartitioned
)

// columnNamed goes by letters and digits alone, since reports spell the same
// heading with spaces or with underscores.
func columnNamed(heading string) (column, bool) {
	switch strings.Map(alphanumeric, strings.ToLower(heading)) {
	case "sha256fingerprint":
		return columnFingerprint, true
	case "x509certificatepem", "peminfo", "pem":
		return columnPEM, true
	case "fullcrlissuedbythisca":
		return columnFull, true
	case "jsonarrayofallfullcrlurls":
		return columnAllFull, true
	case "jsonarrayofpartitionedcrls":
		return columnPartitioned, true
	}
	return 0, false
}

func alphanumeric(r rune) rune {
	if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
		return r
	}
	return -1
}

// A header is the row of headings.
type header struct {
	line      int
	separator rune
	cells     []string
	positions map[column]int
}

// maxTitleLines is how far down the header may be.
const maxTitleLines = 10

// findHeader returns the header and the text after it.
func findHeader(s string) (*header, string, error) {
	for number := 1; number <= maxTitleLines; number++ {
		var line string
		line, s, _ = strings.Cut(s, "\n")
		for _, separator := range ",;\t|" {
			cells, err := newReader(line, separator).Read()
			if err != nil {
				continue
			}
			h := &header{number, separator, cells, map[column]int{}}
			for i, heading := range cells {
				c, ok := columnNamed(heading)
				if ok && h.has(c) {
					return nil, "", fmt.Errorf("line %d: columns %d and %d have the same meaning: remove one", number, h.positions[c]+1, i+1)
				} else if ok {
					h.positions[c] = i
				}
			}
			if h.has(columnPEM) || h.has(columnFingerprint) && len(h.positions) > 1 {
				return h, s, nil
			}
		}
	}
	return nil, "", errors.New(`not a CCADB report: it needs the column "X.509 Certificate (PEM)", or "SHA-256 Fingerprint" and a column of CRL URLs`)
}

func (h *header) has(c column) bool {
	_, ok := h.positions[c]
	return ok
}

// misfit says why a row's cells may not be under their headings.
func (h *header) misfit(cells []string, err error) string {
	if err != nil {
		return "a quote is missing or out of place"
	}
	return fmt.Sprintf("the row has %d cells, and the header %d", len(cells), len(h.cells))
}

// cell returns "" for a column that the report lacks.
func (h *header) cell(cells []string, c column) string {
	if !h.has(c) {
		return ""
	}
	return strings.TrimSpace(cells[h.positions[c]])
}
