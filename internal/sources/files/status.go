package files

import (
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const (
	reasonHold   = 6
	reasonRemove = 8

	// noReason is a reason that is not given, and notRevoked the -1 of EJBCA
	// and of Microsoft's CA.
	noReason   = -2
	notRevoked = -1
)

// A dialect is the CA software whose export a header gives away. It settles
// what a bare number means.
type dialect int

const (
	anyDialect dialect = iota
	ejbca
	microsoft
)

// word reduces a heading or a keyword to its letters and digits, in lower case.
func word(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, s)
}

// isNull reports whether a cell says that it has no value.
func isNull(s string) bool {
	switch strings.ToLower(s) {
	case "", "-", "empty", "null", `\n`, "none", "n/a", "na", "nan":
		return true
	}
	return false
}

var errNotIssued = errors.New("is that of a request, not of a certificate")

func parseStatus(s string, d dialect) (Status, error) {
	if isNull(s) {
		return Unstated, nil
	}
	w := word(s)
	if code, _, ok := strings.Cut(s, " -- "); ok { // certutil's "20 -- Issued", in any language
		w, d = code, microsoft
	}
	switch {
	case d == microsoft && (w == "20" || w == "15" || w == "16"), d == ejbca && (w == "20" || w == "21" || w == "10" || w == "11"):
		return Valid, nil
	case d == microsoft && w == "21", d == ejbca && w == "40":
		return Revoked, nil
	case d == microsoft && (w == "8" || w == "9" || w == "30" || w == "31"):
		return Unstated, errNotIssued
	case d == ejbca && w == "60":
		return Expired, nil
	}
	switch w {
	case "v", "valid", "active", "issued", "good", "ok", "notrevoked":
		return Valid, nil
	case "r", "revoked":
		return Revoked, nil
	case "s", "hold", "held", "onhold", "suspended", "certificatehold":
		return Held, nil
	case "e", "expired", "archived":
		return Expired, nil
	case "unknown":
		return Unstated, nil
	case "pending", "denied", "failed", "rejected":
		return Unstated, errNotIssued
	}
	return Unstated, errors.New("is not valid, revoked, hold or expired: write one of those, or remove the column")
}

// parseRevokedFlag reads a cell of a column named "revoked" that is not a date.
func parseRevokedFlag(s string) (Status, bool) {
	switch word(s) {
	case "true", "t", "yes", "y", "1", "revoked":
		return Revoked, s != "-1"
	case "false", "f", "no", "n", "0":
		return Valid, true
	}
	return Unstated, false
}

// parseReason returns an RFC 5280 reason code, noReason or notRevoked.
func parseReason(s string) (int, error) {
	if isNull(s) {
		return noReason, nil
	}
	s, _, _ = strings.Cut(s, " -- ") // certutil's "0x1 -- Reason: Key Compromise"
	s, _, _ = strings.Cut(s, " (")
	base := 10
	if digits, ok := strings.CutPrefix(s, "0x"); ok {
		s, base = digits, 16
	}
	switch code, err := strconv.ParseInt(s, base, 64); {
	case err != nil:
	case code == -1, code == 0xffffffff:
		return notRevoked, nil
	case 0 <= code && code <= 10 && code != 7:
		return int(code), nil
	}
	switch word(s) {
	case "notrevoked":
		return notRevoked, nil
	case "unspecified":
		return 0, nil
	case "keycompromise", "keytime":
		return 1, nil
	case "cacompromise", "cakeytime":
		return 2, nil
	case "affiliationchanged", "changeofaffiliation":
		return 3, nil
	case "superseded":
		return 4, nil
	case "cessationofoperation", "ceaseofoperation":
		return 5, nil
	case "certificatehold", "holdinstruction", "hold":
		return reasonHold, nil
	case "removefromcrl":
		return reasonRemove, nil
	case "privilegewithdrawn", "privilegeswithdrawn":
		return 9, nil
	case "aacompromise":
		return 10, nil
	}
	return 0, errors.New("is not a revocation reason of RFC 5280")
}

// setRevocation reconciles e.Status with a row's revocation time, which may be
// zero, and its reason.
func (e *Entry) setRevocation(at time.Time, reason int) error {
	revoked := e.Status == Revoked || e.Status == Held
	switch {
	case reason == reasonRemove || reason == notRevoked && !at.IsZero():
		// A hold was lifted. A row that still says revoked could mean either.
		if revoked {
			e.Status = Unstated
		}
		return nil
	case !revoked && at.IsZero() && reason <= 0:
		return nil // some exports write reason 0 on every row
	case e.Status == Valid:
		return errors.New("is on a row that says the certificate is valid")
	}
	if reason == reasonHold || e.Status == Held && reason <= 0 {
		e.Status, reason = Held, reasonHold
	} else {
		e.Status = Revoked
	}
	e.RevokedAt, e.Reason = at, uint8(max(reason, 0))
	return nil
}
