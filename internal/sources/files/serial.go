package files

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

var (
	errSerial     = errors.New("is not a number in hex or decimal")
	errSerialSize = fmt.Errorf("is longer than %d bytes", filter.MaxSerial)
	errRounded    = errors.New("was rounded by a spreadsheet: export the list again, and import the column as text")
	errFormatted  = errors.New("has separators or a fraction, as a spreadsheet gives a number: export the list again, and import the column as text")
	errRadix      = errors.New("could be hex or decimal: name the column serial_hex or serial_dec")

	// scientific also matches 1.2E15, but not 12E15, which is hex.
	scientific = regexp.MustCompile(`^-?\d([.,]\d+[eE][+-]?|[eE][+-])\d+$`)
	bytePairs  = regexp.MustCompile(`^[[:xdigit:]]{1,2}(:[[:xdigit:]]{2})+$|^[[:xdigit:]]{2}([ -][[:xdigit:]]{2})+$`)
)

// A numeral is a serial as a list writes it: a number, in a base that may take
// the rest of the file to settle.
type numeral struct {
	digits   string
	negative bool
	marked   bool // as hex, by 0x or by separators between bytes
}

func parseNumeral(s string) (numeral, error) {
	if len(s) > 3*filter.MaxSerial {
		return numeral{}, errSerialSize
	}
	var n numeral
	n.digits, n.negative = strings.CutPrefix(s, "-")
	switch d := n.digits; {
	case isHex(d):
		return n, nil
	case strings.HasPrefix(d, "0x"), strings.HasPrefix(d, "0X"), strings.HasPrefix(d, `\x`):
		n.digits = d[2:]
	case bytePairs.MatchString(d):
		n.digits = strings.Join(strings.FieldsFunc(d, func(r rune) bool { return r == ':' || r == ' ' || r == '-' }), "")
	case scientific.MatchString(s):
		return numeral{}, errRounded
	case strings.Trim(d, "0123456789., ") == "" && strings.ContainsAny(d, "0123456789"):
		return numeral{}, errFormatted
	}
	if n.marked = true; !isHex(n.digits) {
		return numeral{}, errSerial
	}
	return n, nil
}

// serial returns the content of the number's DER encoding. The base is 10, 16
// or, if nothing has settled it, 0.
func (n numeral) serial(base int) (formats.Serial, error) {
	switch {
	case n.marked && base == 10:
		return "", errors.New("is in hex, but the column is in decimal")
	case n.marked, base == 0 && len(strings.TrimLeft(n.digits, "0")) <= 1:
		base = 16
	case base == 0:
		return "", errRadix
	}
	x, ok := new(big.Int).SetString(n.digits, base)
	if !ok {
		return "", errors.New("is not in decimal, as the rest of the column is")
	}
	// In two's complement, -x is the inverse of x-1.
	var sign byte
	if n.negative && x.Sign() != 0 {
		x.Sub(x, big.NewInt(1))
		sign = 0xff
	}
	b := x.FillBytes(make([]byte, x.BitLen()/8+1))
	if len(b) > filter.MaxSerial {
		return "", errSerialSize
	}
	for i := range b {
		b[i] ^= sign
	}
	return formats.Serial(b), nil
}

// looksRounded reports whether a spreadsheet, which keeps 15 digits, has
// plainly replaced the rest with zeros.
func (n numeral) looksRounded() bool {
	d := strings.TrimLeft(n.digits, "0")
	return len(d) >= 18 && isDecimal(d) && strings.Trim(d[15:], "0") == "" && strings.Trim(d[10:15], "0") != ""
}

func parseIndexSerial(s string) (formats.Serial, error) {
	n, err := parseNumeral(s)
	if err != nil {
		return "", err
	}
	return n.serial(16)
}

func isHex(s string) bool     { return s != "" && strings.Trim(s, "0123456789abcdefABCDEF") == "" }
func isDecimal(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
