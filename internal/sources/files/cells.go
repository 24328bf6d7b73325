package files

import (
	"errors"
	"strings"
	"unicode"
)

// A cellReader splits delimited text into rows. encoding/csv either refuses a
// quote inside a subject name or, with LazyQuotes, lets one swallow later rows.
type cellReader struct {
	rest string
	sep  byte
	line int // of rest, from zero
}

// bySpace as a separator splits a line in two, at its first space.
const bySpace = ' '

var errQuote = errors.New("a quoted cell does not end at a separator: write a quote inside it as two")

// row returns the cells of the next row, without those that are empty at its
// end, and the number of its first line. A comment has no cells.
func (r *cellReader) row() (cells []string, line int, err error) {
	line = r.line + 1
	if r.sep == bySpace || strings.HasPrefix(r.rest, "# ") && !strings.Contains(r.peekLine(), string(r.sep)) {
		if text := r.skipLine(); !isBlank(text) {
			first, rest, _ := strings.Cut(strings.TrimSpace(text), " ")
			cells = []string{cleanCell(first), cleanCell(rest)}
		}
	} else {
		for more := true; more; {
			var cell string
			if cell, more, err = r.cell(); err != nil {
				r.skipLine()
				return nil, line, err
			}
			cells = append(cells, cleanCell(cell))
		}
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells, line, nil
}

func (r *cellReader) peekLine() string {
	text, _, _ := strings.Cut(r.rest, "\n")
	return text
}

func (r *cellReader) skipLine() (text string) {
	text, r.rest, _ = strings.Cut(r.rest, "\n")
	r.line++
	return text
}

// cell returns the next cell, and whether the row goes on.
func (r *cellReader) cell() (cell string, more bool, err error) {
	s, quoted := strings.CutPrefix(strings.TrimLeft(r.rest, " "), `"`)
	if quoted {
		end := 0
		for {
			i := strings.IndexByte(s[end:], '"')
			if i < 0 {
				return "", false, errQuote
			}
			if end += i + 1; !strings.HasPrefix(s[end:], `"`) {
				break
			}
			end++
		}
		cell, s = strings.ReplaceAll(s[:end-1], `""`, `"`), s[end:]
	}
	end := 0
	for end < len(s) && s[end] != r.sep && s[end] != '\n' {
		end++
	}
	if !quoted {
		cell = s[:end]
	} else if strings.TrimSpace(s[:end]) != "" {
		return "", false, errQuote
	}
	more = end < len(s) && s[end] == r.sep
	r.rest = s[min(end+1, len(s)):]
	if r.line += strings.Count(cell, "\n"); !more {
		r.line++
	}
	return cell, more, nil
}

// cleanCell removes what pasting and spreadsheets add: odd spaces, the invisible
// mark that Windows' certificate dialog copies, and the ways to force text.
func cleanCell(s string) string {
	s = strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case r < unicode.MaxASCII:
		case unicode.Is(unicode.Cf, r):
			return -1
		case unicode.IsSpace(r):
			return ' '
		}
		return r
	}, s))
	if strings.HasPrefix(s, `="`) {
		return strings.Trim(s[1:], `"`)
	}
	return strings.Trim(s, "'")
}
