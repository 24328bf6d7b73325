package files

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A field is a column that a table can have.
type field int

const (
	fieldSerial field = iota
	fieldExpiry
	fieldNotBefore
	fieldRevokedAt
	fieldRevoked // yes or no, or a date
	fieldStatus
	fieldReason
	fieldIssuer
	fieldCount
)

func (f field) String() string {
	return [...]string{"serial", "expiry", "notBefore", "revocation date", "revoked", "status", "reason", "issuer"}[f]
}

// A table is the layout of a CSV.
type table struct {
	sep    byte
	skip   int      // rows before the data
	header []string // or nil
	width  int

	columns [fieldCount]int  // counted from 1, and 0 for none
	utc     [fieldCount]bool // the heading gives the zone
	base    int              // of the serials, if the heading gives it
	orders  order
	dialect dialect

	// otherDate marks a table with no header and two dates. The earlier could be
	// that of issue or of revocation, so it is only compared with the later.
	otherDate bool

	// translated marks a header that leaves the serial or the expiry to infer.
	translated bool

	err error // why the table cannot be read
}

// maxTitle is how many rows may come before the header.
const maxTitle = 50

// findTable finds the layout from the start of a file. Only a header shows that
// a file is a table unless guess is set.
func findTable(start string, guess bool) (*table, bool) {
	if strings.Trim(start, dashes+" \n") == "" {
		return nil, false
	}
	finders := []func([]string, [][]string) *table{headerTable, translatedTable, bareTable, incompleteTable}
	if !guess {
		finders = finders[:1]
	}
	for _, find := range finders {
		for _, sep := range []byte{',', ';', '\t', '|', bySpace} {
			if strings.IndexByte(start, sep) < 0 {
				continue
			}
			r := cellReader{rest: start, sep: sep}
			var above [][]string
			for n := 0; n < maxTitle && r.rest != ""; n++ {
				cells, line, err := r.row()
				if err != nil {
					cells = []string{`"`, `"`} // nothing that could pass for a title
				}
				if len(cells) == 0 {
					continue
				}
				// A log line also starts with a date and a number.
				if t := find(cells, above); t != nil && (sep != bySpace || t.columns[fieldSerial] == 1) {
					t.sep = sep
					t.skip = n
					if t.header != nil && !t.translated {
						t.skip++ // cells are the header
					}
					if t.err != nil {
						t.err = fmt.Errorf("line %d: %w", line, t.err)
					}
					return t, true
				}
				if above = append(above, cells); sep == bySpace {
					break // any sentence has spaces
				}
			}
		}
	}
	return nil, false
}

// headerTable returns the table that cells are the header of, if they name the
// serial and the expiry.
func headerTable(cells []string, above [][]string) *table {
	t := parseHeader(cells)
	if t.columns[fieldSerial] == 0 || t.columns[fieldExpiry] == 0 {
		return nil
	}
	if slices.ContainsFunc(above, func(row []string) bool { return bareTable(row, nil) != nil }) {
		t.err = errors.New("the header has rows of data above it: move it to the top")
	}
	return t
}

// incompleteTable explains a header that lacks the expiry.
func incompleteTable(cells []string, above [][]string) *table {
	t := parseHeader(cells)
	if t.columns[fieldSerial] == 0 || len(cells) < 2 || len(above) > 0 || strings.Count(cells[1], " ") > 2 || strings.HasPrefix(cells[1], "=") {
		return nil
	}
	t.err = errors.New("the header has a serial but no expiry: name that column expiry")
	return t
}

func parseHeader(cells []string) *table {
	t := &table{header: cells, width: len(cells), orders: anyOrder}
	for i, cell := range cells {
		name := word(cell)
		switch name {
		case "cafingerprint", "issuerdn", "certificateprofileid":
			if slices.ContainsFunc(cells, func(c string) bool { return word(c) == "expiredate" }) {
				t.dialect = ejbca
			}
		case "certificateexpirationdate", "requestdisposition", "disposition":
			t.dialect = microsoft
		}
		name, hints := cutHints(name)
		f, ok := fieldNamed(name)
		if !ok {
			continue
		}
		if other := t.columns[f]; other != 0 {
			t.err = fmt.Errorf("columns %d and %d could both be the %v: rename one", other, i+1, f)
		}
		t.columns[f] = i + 1
		for _, hint := range hints {
			switch hint[:3] {
			case "utc", "gmt":
				t.utc[f] = true
			case "hex":
				t.base = 16
			case "dec":
				t.base = 10
			case "ddm":
				t.orders = dayFirst
			case "mmd":
				t.orders = monthFirst
			case "yym":
				t.orders = yearFirst
			}
		}
	}
	return t
}

// cutHints splits a heading such as "expiry (dd/mm/yyyy, UTC)", already reduced
// by word, into its name and what it says about the values.
func cutHints(name string) (string, []string) {
	for _, hint := range [...]string{
		"utc", "gmt", "hex", "hexadecimal", "dec", "decimal", "unix", "epoch",
		"ddmmyyyy", "mmddyyyy", "yyyymmdd", "ddmmyy", "mmddyy", "yymmdd",
	} {
		if rest, ok := strings.CutSuffix(name, hint); ok {
			rest, hints := cutHints(rest)
			return rest, append(hints, hint)
		}
	}
	for _, hint := range [...]string{"hexadecimal", "hex", "decimal", "dec"} {
		if rest, ok := strings.CutPrefix(name, hint); ok && strings.HasPrefix(rest, "serial") {
			return rest, []string{hint}
		}
	}
	return name, nil
}

func fieldNamed(name string) (field, bool) {
	if name == "requeststate" { // certutil's heading for the subject's state or province
		return 0, false
	}
	for _, prefix := range [...]string{"certificate", "cert", "request"} {
		name = strings.TrimPrefix(name, prefix)
	}
	switch name {
	case "serial", "serialnumber", "serialno", "serialnr", "serialnum", "sn", "seriennummer", "numérodesérie":
		return fieldSerial, true
	case "expiry", "expires", "expiration", "expire", "expirydate", "expirationdate", "expiredate", "expirytime",
		"expirationtime", "expiresat", "expireson", "notafter", "notvalidafter", "validto", "validuntil", "validtill",
		"exp", "expdate", "expirytimestamp", "expirationtimestamp", "expirydatetime", "expirationdatetime", "dateexpires",
		"dateofexpiry", "notafterdate", "validityend", "validitynotafter", "validtodate", "validthrough",
		"enddate", "ablaufdatum", "gültigbis", "datedexpiration":
		return fieldExpiry, true
	case "notbefore", "notvalidbefore", "validfrom", "notbeforedate", "validitystart", "validitynotbefore", "validfromdate",
		"effectivedate", "startdate", "gültigab":
		return fieldNotBefore, true
	case "revocationdate", "revocationtime", "revokedat", "revokedon", "revokedwhen", "revokeddate", "revokedate", "daterevoked":
		return fieldRevokedAt, true
	case "revoked", "isrevoked":
		return fieldRevoked, true
	case "status", "disposition", "revocationstatus", "state":
		return fieldStatus, true
	case "reason", "reasoncode", "revocationreason", "revokedreason", "revokereason":
		return fieldReason, true
	case "issuer", "issuerdn", "issuername", "issuerid", "issuercn", "issuedby", "issuingca", "caname":
		return fieldIssuer, true
	}
	return 0, false
}

// timeOfDay matches what could also be a serial of three bytes.
var timeOfDay = regexp.MustCompile(`^[0-2]?\d:[0-5]\d:[0-5]\d$`)

// bareTable returns the table that cells are the first row of, if they hold a
// serial and a date.
func bareTable(cells []string, above [][]string) *table {
	var serials, dates, unixTimes, statuses []int
	for i, cell := range cells {
		d, dateErr := parseDate(cell)
		_, serialErr := parseNumeral(cell)
		status, _ := parseStatus(cell, anyDialect)
		switch {
		case timeOfDay.MatchString(cell):
		case dateErr == nil && serialErr != nil:
			dates = append(dates, i+1)
		case dateErr == nil && i > 0 && (!d.isUnix || d.numbers[0] < 2100):
			unixTimes = append(unixTimes, i+1)
		case status != Unstated && (serialErr != nil || len(cells) > 2):
			statuses = append(statuses, i+1)
		case serialErr == nil || errors.Is(serialErr, errRounded):
			serials = append(serials, i+1)
		}
	}
	if len(dates) == 0 && len(serials) > 0 {
		dates = unixTimes
	} else {
		serials = append(serials, unixTimes...)
	}
	if len(serials) == 0 || len(dates) == 0 {
		return nil
	}

	t := &table{orders: anyOrder, otherDate: len(dates) == 2}
	t.columns[fieldSerial], t.columns[fieldExpiry] = serials[0], dates[len(dates)-1]
	if t.otherDate {
		t.columns[fieldNotBefore] = dates[0]
	}
	if len(statuses) > 0 {
		t.columns[fieldStatus] = statuses[0]
	}
	switch {
	case slices.ContainsFunc(above, isNotTitle):
		t.err = errors.New("the line above is not a row, nor a header that names the columns serial and expiry")
	case t.columns[fieldStatus] != 0 && len(cells[statuses[0]-1]) == 1 && slices.Contains(cells, "unknown"):
		t.err = errors.New("an index.txt whose tabs or columns were changed: give the CA's own file")
	case len(serials) > 1 || len(dates) > 2 || len(statuses) > 1:
		t.err = errors.New("the list does not make clear which columns are the serial and the expiry: add a header that names them")
	}
	return t
}

// isNotTitle reports whether a row could be a header, which might say that the
// dates are not expiries, or a damaged row of data.
func isNotTitle(cells []string) bool {
	if isComment(cells) {
		return parseHeader(cells).columns[fieldSerial] != 0
	}
	first, endsAtSpace := cells[0], false
	if i := strings.IndexAny(first, ",;\t| "); i >= 0 {
		first, endsAtSpace = first[:i], first[i] == ' '
	}
	_, err := parseNumeral(first)
	// A title may well start with "CA", which is hex.
	return len(cells) > 1 || err == nil && (!endsAtSpace || strings.ContainsAny(first, "0123456789"))
}

// isComment tells a comment from a row that starts with #12, or with what a
// spreadsheet shows for a value that it cannot use: #VALUE!, #N/A or ####.
func isComment(cells []string) bool {
	first := cells[0]
	if !strings.HasPrefix(first, "#") {
		return false
	}
	return strings.HasPrefix(first, "# ") || !slices.ContainsFunc(cells[1:], func(cell string) bool {
		_, err := parseDate(cell)
		return err == nil || strings.HasPrefix(cell, "#")
	})
}
