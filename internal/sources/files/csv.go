package files

import (
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// A record is the cells of one row, by field.
type record struct {
	line  int
	cells [fieldCount]string
}

func (r *record) error(f field, err error) error {
	return lineError(r.line, f.String(), r.cells[f], err)
}

// decoration matches the rules and footers that database shells and certutil
// print among the rows. In any language, certutil gives a failure a number.
var decoration = regexp.MustCompile(`^([-+=: ]+|\(\d+ rows?\)|\d+ rows? (in set|selected).*|CertUtil: .* completed successfully\.|CertUtil ?: \D*-view\D*)$`)

// parse reads the whole table, as one List for each issuer that it names.
func (t *table) parse(s string, written time.Time) ([]List, error) {
	if t.err != nil {
		return nil, t.err
	}
	t.adoptDispositions(s)
	if t.translated {
		if err := t.infer(s, written); err != nil {
			return nil, err
		}
	}
	records, err := t.records(s)
	if err != nil {
		return nil, err
	}
	if err := checkEnd(s, records); err != nil {
		return nil, err
	}
	if err := t.settle(records); err != nil {
		return nil, err
	}
	var names []string
	entries := map[string][]Entry{}
	for i := range records {
		r := &records[i]
		e, err := t.entry(r)
		if err != nil {
			return nil, err
		}
		name := r.cells[fieldIssuer]
		if entries[name] == nil {
			names = append(names, name)
		}
		entries[name] = append(entries[name], e)
	}
	if len(names) == 0 {
		names = []string{""}
	}
	lists := make([]List, len(names))
	for i, name := range names {
		lists[i] = List{Entries: each(entries[name]), hasSiblings: len(names) > 1}
		if issuer, ok := parseIssuer(name); ok {
			lists[i].Issuer = issuer
		} else {
			lists[i].IssuerName = strings.Clone(name)
		}
	}
	return lists, nil
}

func parseIssuer(s string) (formats.Issuer, bool) {
	var issuer formats.Issuer
	if issuer.UnmarshalText([]byte(strings.ReplaceAll(s, ":", ""))) == nil {
		return issuer, true
	}
	for _, encoding := range []*base64.Encoding{base64.URLEncoding, base64.StdEncoding} {
		if b, err := encoding.DecodeString(s); err == nil && len(b) == len(issuer) {
			return formats.Issuer(b), true
		}
	}
	return issuer, false
}

// records returns the rows that stand for certificates.
func (t *table) records(s string) ([]record, error) {
	var records []record
	reader := cellReader{rest: s, sep: t.sep}
	for n := 0; reader.rest != ""; n++ {
		cells, line, err := reader.row()
		if n < t.skip {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		if len(cells) == 0 || slices.Equal(cells, t.header) {
			continue
		}
		r := record{line: line}
		for f, column := range t.columns {
			if 0 < column && column <= len(cells) {
				r.cells[f] = cells[column-1]
			}
		}
		if _, err := parseNumeral(r.cells[fieldSerial]); err != nil {
			if t.isNotCertificate(&r, cells) {
				continue
			}
			return nil, r.error(fieldSerial, err)
		}
		if t.header != nil && len(cells) > t.width {
			return nil, fmt.Errorf("line %d: %d cells under %d headings: put quotes around a cell that holds a %q", line, len(cells), t.width, t.sep)
		}
		records = append(records, r)
	}
	return records, nil
}

// isNotCertificate reports whether a row with no serial is meant to have none.
func (t *table) isNotCertificate(r *record, cells []string) bool {
	if isNull(r.cells[fieldSerial]) && isNull(r.cells[fieldExpiry]) {
		// certutil lists requests that are pending or were denied.
		_, err := parseStatus(r.cells[fieldStatus], t.dialect)
		if errors.Is(err, errNotIssued) || r.cells[fieldSerial] == "EMPTY" && r.cells[fieldStatus] == "" {
			return true
		}
	}
	return isComment(cells) || decoration.MatchString(strings.Join(cells, " "))
}

// checkEnd catches a file cut in its last serial or expiry, which may still
// read as one: the cell ends the file, and is shorter than all those above it.
func checkEnd(s string, records []record) error {
	if len(records) < 3 {
		return nil
	}
	above, last := records[:len(records)-1], &records[len(records)-1]
	for _, f := range [...]field{fieldSerial, fieldExpiry} {
		size := len(above[0].cells[f])
		uniform := !slices.ContainsFunc(above, func(r record) bool { return len(r.cells[f]) != size })
		if cell := last.cells[f]; uniform && cell != "" && len(cell) < size && strings.HasSuffix(s, cell) {
			return last.error(f, errors.New("looks cut short: if it is whole, end the file with a line break"))
		}
	}
	return nil
}

// settle decides what only the whole file can: the base of the serials, and the
// order of day and month. What stays open is an error on the row that needs it.
func (t *table) settle(records []record) error {
	var letters, tooLongForHex, separated, wideBare bool
	rounded, long := -1, 0
	for i := range records {
		r := &records[i]
		n, _ := parseNumeral(r.cells[fieldSerial]) // records has checked it
		if n.marked {
			separated = separated || bytePairs.MatchString(r.cells[fieldSerial])
		} else {
			letters = letters || !isDecimal(n.digits)
			wideBare = wideBare || len(n.digits) != 2
			tooLongForHex = tooLongForHex || len(n.digits) > 42 // RFC 5280 allows 20 bytes
		}
		if n.looksRounded() {
			rounded = i
		} else if len(n.digits) >= 18 {
			long++
		}
		for _, f := range [...]field{fieldExpiry, fieldNotBefore, fieldRevokedAt, fieldRevoked} {
			if strings.IndexAny(r.cells[f], "-/.") > 2 {
				continue // it starts with the year, or names the month
			}
			// A row that fits no order left is an error in entry.
			if d, err := parseDate(r.cells[f]); err == nil && !d.certain && t.orders&d.orders != 0 {
				t.orders &= d.orders
			}
		}
	}
	switch {
	case t.base != 0:
	case letters, t.dialect == microsoft, separated && !wideBare: // one byte needs no separator
		t.base = 16
	case t.dialect == ejbca, tooLongForHex:
		t.base = 10
	}
	if rounded >= 0 && long == 0 && !letters {
		return records[rounded].error(fieldSerial, errRounded)
	}
	return nil
}

func (t *table) entry(r *record) (e Entry, err error) {
	n, err := parseNumeral(r.cells[fieldSerial])
	if err == nil {
		e.Serial, err = n.serial(t.base)
	}
	if err != nil {
		return Entry{}, r.error(fieldSerial, err)
	}
	if err := t.setValidity(&e, r); err != nil {
		return Entry{}, err
	}
	if err := t.setStatus(&e, r); err != nil {
		return Entry{}, err
	}
	return e, nil
}

// time reads the date in a field, and says how much later it could be.
func (t *table) time(r *record, f field) (time.Time, time.Duration, error) {
	d, err := parseDate(r.cells[f])
	if err != nil {
		return time.Time{}, 0, r.error(f, err)
	}
	at, err := d.time(t.orders)
	if err != nil {
		return time.Time{}, 0, r.error(f, err)
	}
	d.zoned = d.zoned || t.utc[f]
	return at, d.rounding(), nil
}

func (t *table) setValidity(e *Entry, r *record) error {
	expiry, rounding, err := t.time(r, fieldExpiry)
	if err != nil {
		return err
	}
	e.NotAfter, e.Approximate = expiry.Add(rounding), rounding > 0
	if isNull(r.cells[fieldNotBefore]) {
		return nil
	}
	if e.NotBefore, _, err = t.time(r, fieldNotBefore); err != nil {
		return err
	}
	switch backwards := e.NotBefore.After(e.NotAfter); {
	case backwards && t.otherDate:
		return fmt.Errorf("line %d: it is not clear which date is the expiry: add a header that names the columns serial and expiry", r.line)
	case backwards:
		return r.error(fieldNotBefore, errors.New("is after the expiry"))
	case t.otherDate:
		e.NotBefore = time.Time{}
	}
	return nil
}

func (t *table) setStatus(e *Entry, r *record) (err error) {
	if e.Status, err = parseStatus(r.cells[fieldStatus], t.dialect); err != nil {
		return r.error(fieldStatus, err)
	}
	reason, err := parseReason(r.cells[fieldReason])
	if err != nil {
		return r.error(fieldReason, err)
	}

	dated := fieldRevokedAt
	flag, isFlag := parseRevokedFlag(r.cells[fieldRevoked])
	switch {
	case !isFlag && !isNever(r.cells[fieldRevoked]):
		dated = fieldRevoked
	case flag == Revoked && e.Status == Valid, flag == Valid && e.Status == Revoked:
		return r.error(fieldRevoked, errors.New("contradicts the status"))
	case e.Status == Unstated, flag == Revoked && e.Status == Expired:
		e.Status = flag
	}
	var at time.Time
	blame := fieldReason
	if !isNever(r.cells[dated]) {
		if at, _, err = t.time(r, dated); err != nil {
			return err
		}
		blame = dated
	}
	if err := e.setRevocation(at, reason); err != nil {
		return r.error(blame, err)
	}
	// With no status column, a column of revocation dates is the status.
	if e.Status == Unstated && t.columns[fieldStatus] == 0 && t.columns[fieldRevokedAt] != 0 {
		e.Status = Valid
	}
	return nil
}

// isNever reports whether a revocation date says that there was no revocation.
func isNever(s string) bool {
	return isNull(s) || s == "0" || s == "-1" || strings.HasPrefix(s, "0001-01-01") ||
		strings.HasPrefix(s, "0000-00-00") || strings.HasPrefix(s, "1970-01-01")
}
