package pki

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/limelite-pki/limelite/formats"
)

// A Name is a DER RDNSequence.
type Name []byte

// CommonName returns a name that has only that.
func CommonName(text string) Name {
	return encode(tagSequence, encode(tagSet, encode(tagSequence, encode(tagOID, []byte(oidCommonName)), encode(tagUTF8String, []byte(text)))))
}

// An attribute is an AttributeTypeAndValue.
type attribute struct {
	id    []byte
	tag   byte
	value []byte
}

// rdns returns the attributes of each RDN, or false if the name is malformed.
func (n Name) rdns() ([][]attribute, bool) {
	var rdns [][]attribute
	r := open(n, tagSequence)
	for r.more() {
		var rdn []attribute
		set := r.enter(tagSet)
		for set.more() {
			pair := set.enter(tagSequence)
			a := attribute{id: pair.read(tagOID)}
			a.tag, a.value = pair.next()
			set.leave(pair)
			rdn = append(rdn, a)
		}
		r.leave(set)
		rdns = append(rdns, rdn)
	}
	return rdns, r.done()
}

// text returns the value in UTF-8, or false if it is not a well-formed string.
func (a attribute) text() (string, bool) {
	var runes []rune
	switch a.tag {
	case tagUTF8String:
		return string(a.value), utf8.Valid(a.value)
	case tagPrintableString, tagIA5String, tagTeletexString, tagVisibleString, tagNumericString:
		for _, b := range a.value {
			runes = append(runes, rune(b))
		}
	case tagBMPString:
		for unit := range slices.Chunk(a.value, 2) {
			if len(unit) < 2 || utf16.IsSurrogate(rune(binary.BigEndian.Uint16(unit))) {
				return "", false
			}
			runes = append(runes, rune(binary.BigEndian.Uint16(unit)))
		}
	case tagUniversalString:
		for unit := range slices.Chunk(a.value, 4) {
			if len(unit) < 4 || !utf8.ValidRune(rune(binary.BigEndian.Uint32(unit))) {
				return "", false
			}
			runes = append(runes, rune(binary.BigEndian.Uint32(unit)))
		}
	default:
		return "", false
	}
	return string(runes), true
}

// Digest returns the hash of the name's normal form, which is the same for
// names that differ only in string types, ASCII case, white space or the order
// within an RDN. This is RFC 5280, section 7.1, less the parts that change with
// the version of Unicode.
func (n Name) Digest() formats.Digest { return formats.Sum(n.normal()) }

func (n Name) normal() []byte {
	rdns, ok := n.rdns()
	if !ok {
		return n
	}
	var sets [][]byte
	for _, rdn := range rdns {
		var pairs [][]byte
		for _, a := range rdn {
			if text, ok := a.text(); ok {
				words := bytes.FieldsFunc(lowerASCII([]byte(text)), isSpace)
				a.tag, a.value = tagUTF8String, bytes.Join(words, []byte(" "))
			}
			pairs = append(pairs, encode(tagSequence, encode(tagOID, a.id), encode(a.tag, a.value)))
		}
		slices.SortFunc(pairs, bytes.Compare)
		sets = append(sets, encode(tagSet, pairs...))
	}
	return encode(tagSequence, sets...)
}

// child returns the name with one more RDN, given the content of its SET.
func (n Name) child(rdn []byte) Name {
	return encode(tagSequence, open(n, tagSequence).rest, encode(tagSet, rdn))
}

func isSpace(r rune) bool { return r == ' ' || '\t' <= r && r <= '\r' }

// lowerASCII changes b in place.
func lowerASCII(b []byte) []byte {
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] += 'a' - 'A'
		}
	}
	return b
}

// String returns the attributes in their encoded order, on one line of bounded
// length that is safe for a terminal.
func (n Name) String() string {
	rdns, ok := n.rdns()
	if !ok {
		return fmt.Sprintf("(malformed name %.32x)", []byte(n))
	}
	var parts []string
	for _, a := range slices.Concat(rdns...) {
		text, ok := a.text()
		if !ok {
			text = fmt.Sprintf("#%x", a.value)
		}
		parts = append(parts, a.label()+"="+text)
	}
	if len(parts) == 0 {
		return "(empty name)"
	}
	return inert(strings.Join(parts, ", "))
}

// Short returns the last common name, else organization, else organizational
// unit, else the same as String. It is as safe as String.
func (n Name) Short() string {
	rdns, _ := n.rdns()
	attributes := slices.Concat(rdns...)
	for _, id := range [...]string{oidCommonName, oidOrganization, oidOrganizationUnit} {
		for _, a := range slices.Backward(attributes) {
			if text, ok := a.text(); ok && text != "" && string(a.id) == id {
				return inert(text)
			}
		}
	}
	return n.String()
}

func (n Name) quoted() string { return `"` + n.Short() + `"` }

func (a attribute) label() string {
	switch string(a.id) {
	case oidCommonName:
		return "CN"
	case oidSerialNumber:
		return "serialNumber"
	case oidCountry:
		return "C"
	case oidLocality:
		return "L"
	case oidProvince:
		return "ST"
	case oidOrganization:
		return "O"
	case oidOrganizationUnit:
		return "OU"
	case oidEmailAddress:
		return "emailAddress"
	case oidDomainComponent:
		return "DC"
	}
	return dotted(a.id)
}

// inert shortens text, and escapes whatever could move a cursor, break a line
// or reorder it. The result is logged, so the test is a fixed list of ranges
// and not a Unicode table.
func inert(text string) string {
	const limit = 200
	var b strings.Builder
	for _, r := range text {
		switch {
		case b.Len() >= limit:
			return b.String() + "..."
		case r == '\\':
			b.WriteString(`\\`)
		case isPlain(r):
			b.WriteRune(r)
		default:
			fmt.Fprintf(&b, `\u{%x}`, r)
		}
	}
	return b.String()
}

func isPlain(r rune) bool {
	for _, span := range [...][2]rune{
		{0x20, 0x7e}, {0xa1, 0xac}, {0xae, 0x2af}, // Latin
		{0x386, 0x38a}, {0x38e, 0x3a1}, {0x3a3, 0x482}, {0x48a, 0x52f}, // Greek, Cyrillic
		{0x1e00, 0x1eff}, {0x2010, 0x2027}, // more Latin, punctuation
		{0x3041, 0x3096}, {0x30a0, 0x30ff}, {0x4e00, 0x9fa5}, {0xac00, 0xd7a3}, // kana, Han, Hangul
	} {
		if span[0] <= r && r <= span[1] {
			return true
		}
	}
	return false
}
