package web

import (
	"cmp"
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/crl"
	"github.com/limelite-pki/limelite/internal/sources/ocsp"
)

func functions() template.FuncMap {
	return template.FuncMap{
		"size": size, "date": date, "plural": plural[int], "cause": cause, "remedy": remedy, "role": role,
		"count":     func(n any) string { return message.NewPrinter(language.English).Sprint(n) },
		"printable": text.Printable,
		"short":     func(s fmt.Stringer) string { return fmt.Sprintf("%.16s", s) },
	}
}

func plural[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return message.NewPrinter(language.English).Sprintf("%d %s", n, noun)
}

// size returns bytes to three figures.
func size(bytes int64) string {
	value, units := float64(bytes), []string{"B", "kB", "MB", "GB", "TB"}
	for value >= 999.5 && len(units) > 1 {
		value, units = value/1000, units[1:]
	}
	return strconv.FormatFloat(value, 'g', 3, 64) + "\u00a0" + units[0]
}

func date(t time.Time) string { return t.UTC().Format("2\u00a0Jan\u00a02006, 15:04\u00a0UTC") }

// span returns a duration, rounded down to one unit.
func span(d time.Duration) string {
	if d < 2*time.Minute {
		return "less than 2 minutes"
	}
	return text.Roughly(d)
}

func ago(now, t time.Time) string {
	if t.After(now) {
		return span(t.Sub(now)) + " from now"
	}
	return span(now.Sub(t)) + " ago"
}

// some joins the first few names.
func some(names []string) string {
	const shown = 4
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown-1], ", "), len(names)-shown+1)
	}
	return strings.Join(names, ", ")
}

func role(r formats.Role) string {
	return map[formats.Role]string{formats.RoleCA: "CA", formats.RoleWitness: "Witness", formats.RoleAuditor: "Auditor"}[r]
}

// cause says what a gap's code means.
func cause(code formats.GapCode) string {
	switch code {
	case pki.GapNoCRL:
		return "There is no valid CRL"
	case pki.GapStaleCRL:
		return "The newest CRL is out of date"
	case pki.GapUnusableCRL:
		return "The newest CRL cannot be used"
	case pki.GapDeltaWithoutBase:
		return "A delta CRL lacks the CRL that it builds on"
	case pki.GapReasonsMissing:
		return "The CRLs leave out some reasons for revocation"
	case pki.GapStaleOCSP:
		return "Some OCSP responses are out of date"
	case pki.GapOCSPUnknown:
		return "The OCSP responder gives no status for some certificates"
	case pki.GapDisputed:
		return "An input revokes some certificates, and cannot be used"
	case "out-of-scope":
		return "No CRL speaks of some certificates"
	}
	switch {
	case crl.Remedy(code) != "":
		return "A CRL could not be fetched"
	case ocsp.Remedy(code) != "":
		return "OCSP responses could not be fetched"
	case pki.Remedy(code) != "":
		return "An input was refused"
	}
	return "Revocation data is missing"
}

func remedy(code formats.GapCode) string {
	return cmp.Or(pki.Remedy(code), crl.Remedy(code), ocsp.Remedy(code))
}

// shellWord returns s as one word of a POSIX shell.
func shellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789:/._-"
	if s = text.Printable(s); strings.Trim(s, plain) == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
