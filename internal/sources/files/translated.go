package files

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// translatedTable returns the table that cells are the first row of, if a header
// stands above them that does not name both the serial and the expiry in words
// that are known. Its other columns are left to infer.
func translatedTable(cells []string, above [][]string) *table {
	above = slices.DeleteFunc(slices.Clone(above), func(row []string) bool {
		return decoration.MatchString(strings.Join(row, " ")) || slices.Contains(row, "EMPTY") && !slices.ContainsFunc(row, isDate)
	})
	if len(above) == 0 || bareTable(cells, nil) == nil {
		return nil
	}
	header := above[len(above)-1]
	isValue := func(cell string) bool { return isDate(cell) || strings.IndexAny(cell, "0123456789#\"") == 0 }
	isRow := func(row []string) bool { return len(row) >= len(header) || bareTable(row, nil) != nil }
	if len(header) < 2 || slices.ContainsFunc(header, isValue) || slices.ContainsFunc(above[:len(above)-1], isRow) {
		return nil
	}
	t := parseHeader(header)
	t.translated = true
	return t
}

func isDate(cell string) bool {
	_, err := parseDate(cell)
	return err == nil
}

// A column is what stands under a heading that fieldNamed does not know.
type column struct {
	number  int // from 1
	heading string
	cells   []string // those that are not null
}

func (c column) String() string {
	if len(c.heading) > 120 || len(c.heading) > 32 && maybeSecret(c.heading) { // a German word may look like short base64
		return fmt.Sprint("column ", c.number)
	}
	return fmt.Sprintf("column %d %q", c.number, c.heading)
}

// all reports whether c has cells, and each passes the test.
func (c column) all(test func(string) bool) bool {
	return len(c.cells) > 0 && !slices.ContainsFunc(c.cells, func(cell string) bool { return !test(cell) })
}

// unnamed returns the columns that have no field. It reads the whole file, since
// a column of revocation dates is empty in most rows.
func (t *table) unnamed(s string) []column {
	var columns []column
	for i, heading := range t.header {
		if !slices.Contains(t.columns[:], i+1) {
			columns = append(columns, column{number: i + 1, heading: heading})
		}
	}
	reader := cellReader{rest: s, sep: t.sep}
	for n := 0; reader.rest != ""; n++ {
		cells, _, _ := reader.row() // records reports the error
		if n < t.skip || len(cells) == 0 || slices.Equal(cells, t.header) || isComment(cells) || decoration.MatchString(strings.Join(cells, " ")) {
			continue
		}
		for i, c := range columns {
			if c.number <= len(cells) && !isNull(cells[c.number-1]) {
				columns[i].cells = append(columns[i].cells, cells[c.number-1])
			}
		}
	}
	return slices.DeleteFunc(columns, func(c column) bool { return len(c.cells) == 0 })
}

// infer gives a field to each unnamed column that needs one, or says what is in
// doubt. The file was written at the given time.
func (t *table) infer(s string, written time.Time) error {
	columns := t.unnamed(s)
	err := t.adopt(fieldSerial, columns, serialTest(columns), column.showsSerial)
	if err == nil {
		err = t.adopt(fieldExpiry, columns, column.hasDates, func(c column) bool { return c.showsExpiry(written) })
	}
	if err != nil {
		return err
	}
	for _, c := range columns {
		switch {
		case slices.Contains(t.columns[:], c.number):
		case t.columns[fieldStatus] == 0 && c.all(isStatus):
			t.columns[fieldStatus] = c.number
		case !c.isLabel():
			return doubt(c.String() + " could hold a status, a date or the issuer")
		}
	}
	return nil
}

// adopt gives f, unless a heading has named it, to the only column that could
// hold it, provided that the column shows that it does.
func (t *table) adopt(f field, columns []column, could, shows func(column) bool) error {
	found := slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return slices.Contains(t.columns[:], c.number) || !could(c) })
	switch {
	case t.columns[f] != 0:
	case len(found) == 0:
		return doubt(fmt.Sprintf("no column is plainly the %v", f))
	case len(found) > 1:
		return doubt(fmt.Sprintf("%v and %v could both be the %v", found[0], found[1], f))
	case !shows(found[0]):
		return doubt(fmt.Sprintf("%v may not be the %v", found[0], f))
	default:
		t.columns[f] = found[0].number
	}
	return nil
}

func doubt(what string) error {
	return fmt.Errorf("%s: in the header, name the columns serial and expiry, and any that is the status, revocation date or issuer", what)
}

// adoptDispositions finds certutil's "21 -- Revoked" under any heading, so that
// it is not lost where only the serial and the expiry have known names.
func (t *table) adoptDispositions(s string) {
	if t.columns[fieldStatus] != 0 || !strings.Contains(s, " -- ") {
		return
	}
	for _, c := range t.unnamed(s) {
		if c.all(func(cell string) bool { return strings.Contains(cell, " -- ") && isStatus(cell) }) {
			t.columns[fieldStatus] = c.number
			t.dialect = microsoft
		}
	}
}

func isStatus(cell string) bool {
	_, err := parseStatus(cell, anyDialect)
	return err == nil || errors.Is(err, errNotIssued)
}

// serialTest returns what a column must pass to be a candidate for the serial.
// A heading settles it between a serial and another number, such as a request's.
func serialTest(columns []column) func(column) bool {
	hasNumbers := func(c column) bool {
		_, err := parseNumeral(c.cells[0])
		return (err == nil || errors.Is(err, errRounded)) && !timeOfDay.MatchString(c.cells[0])
	}
	isCalledSerial := func(c column) bool { return hasNumbers(c) && c.mentions(stemsSerial) }
	if slices.ContainsFunc(columns, isCalledSerial) {
		return isCalledSerial
	}
	return hasNumbers
}

// showsSerial tells serials from digests, and from the counters of any other table.
func (c column) showsSerial() bool {
	return c.mentions(stemsSerial) ||
		!c.mentions(stemsLabel) && slices.ContainsFunc(c.cells, func(cell string) bool { return len(cell) >= 16 || !isDecimal(cell) })
}

func (c column) hasDates() bool { return slices.ContainsFunc(c.cells, isDate) }

// showsExpiry tells expiries from dates of issue or of revocation. Those are in
// the past when a file is written.
func (c column) showsExpiry(written time.Time) bool {
	if c.mentions(stemsOtherDate) || c.mentions(stemsRevocation) {
		return false
	}
	return c.mentions(stemsExpiry) || slices.ContainsFunc(c.cells, func(cell string) bool {
		d, err := parseDate(cell)
		for o := dayFirst; o <= yearFirst; o <<= 1 {
			if day, _ := d.midnight(o); d.orders&o != 0 && day.Sub(written) < 48*time.Hour {
				return false
			}
		}
		return err == nil
	})
}

// maxStatuses is more than the values that a status or a reason can take.
const maxStatuses = 16

// isLabel reports whether c only describes the certificates, and can be ignored.
func (c column) isLabel() bool {
	if c.hasDates() || c.mentions(stemsStatus) || c.mentions(stemsRevocation) || c.mentions(stemsIssuer) {
		return false
	}
	isAddress := func(cell string) bool {
		return strings.Contains(strings.Trim(cell, "."), ".") && !strings.ContainsAny(cell, " =")
	}
	return c.mentions(stemsLabel) || c.all(isAddress) || len(slices.Compact(slices.Sorted(slices.Values(c.cells)))) > maxStatuses
}
