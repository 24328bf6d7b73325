package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/limelite-pki/limelite/internal/base/text"
)

// A row of OpenSSL's index.txt has six fields, with tabs between them:
//
//	V|R|E|S  expiry  [revoked[,reason[,detail]]]  serial  file  subject
//
// Any white space will do for a tab here, since editors replace them.
var (
	indexRow    = regexp.MustCompile(`(?m)^[ \t]*"?[VRES]"?[ \t]+"?\d{12,14}Z"?\s`)
	swallowsRow = regexp.MustCompile(`[VRES]\s\d{12,14}Z\s`)
)

// maxRow is the longest row of an index that is streamed. A subject is far shorter.
const maxRow = 4 << 20

func looksLikeIndex(path, start string, noPEM bool) bool {
	switch rows := indexRow.FindAllStringIndex(start, 2); len(rows) {
	case 0:
		// A new CA has an empty index, and after one certificate an empty backup.
		name := plainName(path)
		return noPEM && strings.TrimSpace(start) == "" && (name == "index.txt" || name == "index.txt.old")
	case 1:
		// One row after other text is more likely an example in a manual.
		for line := range strings.Lines(start[:rows[0][0]]) {
			if !isBlank(line) {
				return strings.HasPrefix(plainName(path), "index.")
			}
		}
	}
	return true
}

// isBlank reports whether a line is empty or a comment.
func isBlank(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

func parseIndex(s string) ([]Entry, error) {
	entries := []Entry{}
	n := 0
	for line := range strings.Lines(s) {
		if n++; isBlank(line) {
			continue
		}
		e, err := parseIndexRow(n, line)
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// streamIndex reads an index.txt that is too large to hold.
func (f *file) streamIndex(ctx context.Context, src source, limit int64) {
	if err := scanIndex(ctx, src, limit, func(Entry) bool { return true }); err != nil {
		f.skip(err, true)
		return
	}
	f.addList(List{isIndex: true, Entries: f.streamed(func(visit func(Entry) bool) error {
		return scanIndex(context.WithoutCancel(ctx), src, limit, visit)
	})}, src.modified)
}

// scanIndex calls visit with each row until it returns false.
func scanIndex(ctx context.Context, src source, limit int64, visit func(Entry) bool) error {
	if src.storedSize() > limit {
		return tooLarge(limit)
	}
	return src.use(ctx, limit, func(r io.Reader) error {
		lines, n := text.NewScanner(r), 0
		var hole error // of a line that is blank only if it is the last
		lines.Buffer(make([]byte, 64<<10), maxRow)
		for lines.Scan() && lines.Err() == nil {
			if n++; hole != nil {
				return hole
			}
			whole := lines.Text()
			line := strings.TrimRight(whole, textEnds)
			if isBlank(line) {
				if !isBlank(whole) {
					_, hole = parseIndexRow(n, whole)
				}
				continue
			}
			if e, err := parseIndexRow(n, line); err != nil || !visit(e) {
				return err
			}
		}
		if err := lines.Err(); err != nil {
			return fmt.Errorf("line %d: %w", n+1, err)
		}
		return nil
	})
}

func parseIndexRow(n int, rest string) (e Entry, err error) {
	field := func() string {
		rest = strings.TrimSpace(rest)
		end := strings.IndexFunc(rest, unicode.IsSpace)
		if end < 0 {
			end = len(rest)
		}
		value := strings.Trim(rest[:end], `"`)
		rest = rest[end:]
		return value
	}
	status := field()
	switch status {
	case "V":
		e.Status = Valid
	case "R":
		e.Status = Revoked
	case "E":
		e.Status = Expired
	case "S":
		e.Status = Held
	default:
		// The line is not quoted, since it could be anything.
		return Entry{}, fmt.Errorf("line %d: a row of an index.txt starts with V, R or E and a tab", n)
	}
	expiry := field()
	if e.NotAfter, err = parseASN1Time(expiry); err != nil {
		return Entry{}, lineError(n, "expiry", expiry, err)
	}

	serial := field()
	if serial == "" { // an empty field in quotes
		serial = field()
	}
	if strings.Contains(serial, "Z") || e.Status == Revoked {
		if err := e.setIndexRevocation(serial); err != nil {
			return Entry{}, lineError(n, "revocation", serial, err)
		}
		serial = field()
	}
	if e.Serial, err = parseIndexSerial(serial); err != nil {
		return Entry{}, lineError(n, "serial", serial, err)
	}
	if field() == "" {
		return Entry{}, fmt.Errorf("line %d: the row ends at its serial, so the file may be cut short", n)
	}
	if strings.Contains(rest, "Z") && swallowsRow.MatchString(rest) {
		return Entry{}, fmt.Errorf("line %d: two rows are on one line: put a line break between them", n)
	}
	return e, nil
}

func (e *Entry) setIndexRevocation(s string) error {
	when, reason, _ := strings.Cut(s, ",")
	reason, _, _ = strings.Cut(reason, ",")
	at, err := parseASN1Time(when)
	if err != nil {
		return err
	}
	code, err := parseReason(reason)
	if err != nil {
		return err
	}
	return e.setRevocation(at, code)
}

// parseASN1Time reads a UTCTime or a GeneralizedTime as RFC 5280 has them.
func parseASN1Time(s string) (time.Time, error) {
	if len(s) == len("YYMMDDHHMMSSZ") && s < "50" {
		s = "20" + s
	} else if len(s) == len("YYMMDDHHMMSSZ") {
		s = "19" + s
	}
	t, err := time.Parse("20060102150405Z", s)
	if err != nil || t.Year() < firstYear {
		return time.Time{}, errors.New("is not a time such as 300102150405Z")
	}
	return t, nil
}
