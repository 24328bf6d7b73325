package files

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	firstYear  = 1950         // the first that a UTCTime holds
	lastSecond = 253402300799 // of the year 9999, in Unix time
)

// An order is a way to read a date's three numbers, or a set of such ways.
type order uint8

const (
	dayFirst order = 1 << iota
	monthFirst
	yearFirst

	anyOrder = dayFirst | monthFirst | yearFirst
)

// A date is a time as a list writes it. What it means may take the rest of the
// file to settle.
type date struct {
	numbers [3]int
	orders  order // those that give a real date
	certain bool  // the spelling has one order, whatever other rows use

	clock  time.Duration // since midnight, less the zone's offset
	span   time.Duration // how much later the true time may be, for want of digits
	zoned  bool
	isUnix bool
}

var (
	errDate = errors.New("is not a date: write it like 2030-01-02T15:04:05Z")

	clockText = regexp.MustCompile(`(?i)(?:^|[T\s,])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s*([ap])\.?m\b\.?)?` +
		`\s*(Z\b|UTC|GMT)?(?:([+-])(\d\d?):?(\d\d)?\b)?(?:\s*\(?((?-i:[A-Z]{3,4}))\b\)?)?`)
	numericDay = regexp.MustCompile(`^(\d{1,4})([-/.]) ?(\d{1,2})[-/.] ?(\d{1,4})\.?$`)
	compact    = regexp.MustCompile(`^((?:19|2\d|99)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)(Z|[+-]\d{4})?)?$`)
	dayWords   = regexp.MustCompile(`[a-z]+|\d+(?:st|nd|rd|th)?|[^-/., ]`)
)

func parseDate(s string) (date, error) {
	if len(s) < len("1/2/3") || len(s) > 80 {
		return date{}, errDate
	}
	if t, err := time.Parse(time.RFC3339, s); err == nil {
		return exactDate(t)
	}
	if t, err := parseASN1Time(s); err == nil {
		return exactDate(t)
	}
	if m := compact.FindStringSubmatch(s); m != nil {
		if s = m[1] + "-" + m[2] + "-" + m[3]; m[4] != "" {
			s += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
		}
	} else if whole, fraction, _ := strings.Cut(s, "."); isDecimal(whole + fraction) {
		return numberDate(whole)
	}

	d := date{span: 24 * time.Hour}
	if strings.HasSuffix(s, " UTC") || strings.HasSuffix(s, " GMT") {
		s, d.zoned = s[:len(s)-len(" UTC")], true
	}
	if m := clockText.FindStringSubmatch(s); m != nil {
		if err := d.setClock(m); err != nil {
			return date{}, err
		}
		s = strings.Replace(s, m[0], " ", 1)
	}
	if err := d.setDay(strings.ToLower(strings.Trim(s, " ,"))); err != nil {
		return date{}, err
	}
	for o := dayFirst; o <= yearFirst; o <<= 1 {
		if _, ok := d.midnight(o); !ok {
			d.orders &^= o
		}
	}
	if d.orders == 0 {
		return date{}, errDate
	}
	return d, nil
}

func exactDate(t time.Time) (date, error) {
	if t = t.UTC().Truncate(time.Second); t.Year() < firstYear || t.Unix() > lastSecond {
		return date{}, errDate
	}
	return date{
		numbers: [3]int{t.Year(), int(t.Month()), t.Day()},
		orders:  yearFirst,
		certain: true,
		clock:   t.Sub(t.Truncate(24 * time.Hour)),
		zoned:   true,
	}, nil
}

// numberDate reads a Unix time. The lengths that it takes cannot be confused:
// twelve digits could be seconds, milliseconds or YYMMDDHHMMSS.
func numberDate(s string) (date, error) {
	n, _ := strconv.ParseInt(s, 10, 64) // it fits at each length that is used
	switch {
	case len(s) == 5:
		return date{}, errors.New("is a spreadsheet's count of days, from 1900 or from 1904: format the column as YYYY-MM-DD")
	case len(s) == 13, len(s) == 15 && n/1000 == lastSecond:
		n /= 1000
	case len(s) != 10 && n != lastSecond, s[0] == '0':
		return date{}, errDate
	}
	d, err := exactDate(time.Unix(n, 0))
	d.isUnix = true
	return d, err
}

// setClock takes the submatches of clockText.
func (d *date) setClock(m []string) error {
	hour, minute, second := atoi(m[1]), atoi(m[2]), atoi(m[3])
	if half := strings.ToLower(m[4]); half != "" {
		if hour > 12 {
			return errDate
		}
		if hour %= 12; half == "p" {
			hour += 12
		}
	}
	offset := time.Duration(atoi(m[7]))*time.Hour + time.Duration(atoi(m[8]))*time.Minute
	if hour > 23 || minute > 59 || second > 59 || offset > 14*time.Hour || atoi(m[8]) > 59 {
		return errDate
	}
	if m[6] == "-" {
		offset = -offset
	}
	d.clock = time.Duration(hour*3600+minute*60+second)*time.Second - offset

	// Other abbreviations count for nothing: CST and IST each name three zones.
	d.zoned = d.zoned || m[5] != "" || m[6] != "" || m[9] == "UTC" || m[9] == "GMT"
	switch {
	case !d.zoned && d.clock == 0: // how spreadsheets and databases print a bare date
	case m[3] == "":
		d.span = time.Minute
	default:
		d.span = 0
	}
	return nil
}

func (d *date) setDay(s string) error {
	if m := numericDay.FindStringSubmatch(s); m != nil {
		d.numbers = [3]int{atoi(m[1]), atoi(m[3]), atoi(m[4])}
		switch first, last := len(m[1]), len(m[4]); {
		case first == 4 && last <= 2 && d.numbers[0] >= firstYear:
			d.orders, d.certain = yearFirst, true
		case first > 2, last == 3, last == 1, last == 4 && d.numbers[2] < firstYear:
			return errDate
		case m[2] == "." && last == 4:
			d.orders = dayFirst // no locale puts the month first with dots
		case last == 4 || first == 1:
			d.orders = dayFirst | monthFirst
		default:
			d.orders = anyOrder
		}
		return nil
	}

	var month int
	var numbers []string
	for _, w := range dayWords.FindAllString(s, -1) {
		if digits := strings.TrimRight(w, "stndrh"); isDecimal(digits) {
			numbers = append(numbers, digits)
		} else if n := monthNumber(w); n > 0 && month == 0 {
			month = n
		} else if !isWeekday(w) {
			return errDate
		}
	}
	if month == 0 || len(numbers) != 2 {
		return errDate
	}
	day, year := numbers[0], numbers[1]
	if len(day) == 4 {
		day, year = year, day
	}
	if len(day) > 2 || len(year) != 2 && (len(year) != 4 || atoi(year) < firstYear) {
		return errDate
	}
	d.numbers, d.orders, d.certain = [3]int{atoi(year), month, atoi(day)}, yearFirst, true
	return nil
}

func monthNumber(w string) int {
	for m := time.January; m <= time.December; m++ {
		if abbreviates(w, m.String()) {
			return int(m)
		}
	}
	return 0
}

func isWeekday(w string) bool {
	for d := time.Sunday; d <= time.Saturday; d++ {
		if abbreviates(w, d.String()) {
			return true
		}
	}
	return false
}

func abbreviates(w, name string) bool {
	return 3 <= len(w) && len(w) <= len(name) && strings.EqualFold(w, name[:len(w)])
}

// atoi reads a few digits that a pattern has matched, or none.
func atoi(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}

// midnight returns the start of the day in UTC, if there is such a day in order o.
func (d date) midnight(o order) (time.Time, bool) {
	year, month, day := d.numbers[0], d.numbers[1], d.numbers[2]
	switch o {
	case dayFirst:
		year, day = day, year
	case monthFirst:
		year, month, day = day, year, month
	}
	if year < 100 {
		year += 2000 // too late does no harm
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	return t, int(t.Month()) == month && t.Day() == day
}

// time returns d, read as UTC if it has no zone. The file allows the given orders.
func (d date) time(allowed order) (time.Time, error) {
	if d.certain {
		allowed = d.orders
	}
	var day time.Time
	for o := dayFirst; o <= yearFirst; o <<= 1 {
		if d.orders&allowed&o == 0 {
			continue
		}
		t, _ := d.midnight(o)
		if !day.IsZero() && !t.Equal(day) {
			return time.Time{}, errors.New("could be " + day.Format("2 January 2006") + " or " + t.Format("2 January 2006") +
				": write dates as YYYY-MM-DD, or put the order in the heading, like \"expiry (dd/mm/yyyy)\"")
		}
		day = t
	}
	if day.IsZero() {
		return time.Time{}, errors.New("has day and month in another order than the heading or the rows above: write dates as YYYY-MM-DD")
	}
	return day.Add(d.clock), nil
}

// rounding returns how much later than d.time the true time can be.
func (d date) rounding() time.Duration {
	if d.zoned {
		return d.span
	}
	return d.span + 12*time.Hour // the westernmost zone
}
