package pki

import (
	"encoding/asn1"
	"fmt"
	"time"
)

// The identifier octets in use. Add the tag number to primitive or constructed.
const (
	tagBoolean         = 0x01
	tagInteger         = 0x02
	tagBitString       = 0x03
	tagOctetString     = 0x04
	tagOID             = 0x06
	tagEnumerated      = 0x0a
	tagUTF8String      = 0x0c
	tagNumericString   = 0x12
	tagPrintableString = 0x13
	tagTeletexString   = 0x14
	tagIA5String       = 0x16
	tagUTCTime         = 0x17
	tagGeneralizedTime = 0x18
	tagVisibleString   = 0x1a
	tagUniversalString = 0x1c
	tagBMPString       = 0x1e
	tagSequence        = 0x30
	tagSet             = 0x31
	primitive          = 0x80
	constructed        = 0xa0
)

// A reader walks over DER elements. It allows lengths that are not minimal,
// which CAs have signed and which have only one meaning.
//
// The first error sticks: it empties the reader and fails done, so a parser
// reads straight through a structure and checks once.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) fail() { *r = reader{bad: true} }

// more reports whether anything is left to read.
func (r *reader) more() bool { return len(r.rest) > 0 }

// done reports whether everything was read without error.
func (r *reader) done() bool { return !r.bad && len(r.rest) == 0 }

// peek reports whether the next element has the tag.
func (r *reader) peek(tag byte) bool { return len(r.rest) > 0 && r.rest[0] == tag }

// next reads an element of any tag.
func (r *reader) next() (tag byte, content []byte) {
	b := r.rest
	if len(b) < 2 || b[0]&0x1f == 0x1f {
		r.fail()
		return 0, nil
	}
	start, size := 2, uint64(b[1])
	if size >= 0x80 {
		start += int(size & 0x7f)
		if start == 2 || start > 6 || start > len(b) {
			r.fail()
			return 0, nil
		}
		size = 0
		for _, digit := range b[2:start] {
			size = size<<8 | uint64(digit)
		}
	}
	if size > uint64(len(b)-start) {
		r.fail()
		return 0, nil
	}
	end := start + int(size)
	r.rest = b[end:]
	return b[0], b[start:end:end]
}

// read returns the content of an element that must have the tag.
func (r *reader) read(tag byte) []byte {
	got, content := r.next()
	if got != tag {
		r.fail()
		return nil
	}
	return content
}

// optional is like read, but returns nil if the element is absent. The content
// of an element that is present is never nil.
func (r *reader) optional(tag byte) []byte {
	if !r.peek(tag) {
		return nil
	}
	return r.read(tag)
}

// sequence reads a SEQUENCE, and returns it with its tag and length.
func (r *reader) sequence() []byte {
	before := r.rest
	if r.read(tagSequence); r.bad {
		return nil
	}
	size := len(before) - len(r.rest)
	return before[:size:size]
}

// enter returns a reader for the content of the next element.
func (r *reader) enter(tag byte) reader {
	content := r.read(tag)
	return reader{content, r.bad}
}

// leave fails r unless inner, which came from enter, is done.
func (r *reader) leave(inner reader) {
	if !inner.done() {
		r.fail()
	}
}

// open returns a reader for the content of der, which must be one element.
func open(der []byte, tag byte) reader {
	outer := reader{rest: der}
	inner := outer.enter(tag)
	inner.leave(outer)
	return inner
}

// flag reads a BOOLEAN whose default is false.
func (r *reader) flag(tag byte) bool {
	content := r.optional(tag)
	if content != nil && len(content) != 1 {
		r.fail()
	}
	return len(content) == 1 && content[0] != 0
}

// small reads an INTEGER or ENUMERATED from 0 to 2²³-1.
func (r *reader) small(tag byte) (n int) {
	content := r.read(tag)
	if len(content) == 0 || len(content) > 3 || content[0] >= 0x80 {
		r.fail()
		return 0
	}
	for _, digit := range content {
		n = n<<8 | int(digit)
	}
	return n
}

// bits reads the first 16 bits of a BIT STRING, and returns bit i as 1<<i.
func (r *reader) bits(tag byte) (set uint16) {
	content := r.read(tag)
	if len(content) == 0 || content[0] > 7 {
		r.fail()
		return 0
	}
	for i := range min(16, 8*(len(content)-1)-int(content[0])) {
		set |= uint16(content[1+i/8]>>(7-i%8)&1) << i
	}
	return set
}

// time reads a UTCTime or a GeneralizedTime.
func (r *reader) time() time.Time {
	t, ok := parseTime(r.next())
	if !ok {
		r.fail()
	}
	return t
}

// parseTime accepts fractions, offsets and missing seconds, but no local time.
func parseTime(tag byte, text []byte) (time.Time, bool) {
	var buf [32]byte
	full := buf[:0]
	switch {
	case tag == tagGeneralizedTime:
	case tag != tagUTCTime || len(text) == 0:
		return time.Time{}, false
	case text[0] >= '5':
		full = append(full, "19"...)
	default:
		full = append(full, "20"...)
	}
	full = append(full, text...)
	if t, ok := parsePlainTime(full); ok {
		return t, true
	}
	for _, layout := range [...]string{"20060102150405Z0700", "200601021504Z0700"} {
		if t, err := time.Parse(layout, string(full)); err == nil {
			return t.UTC(), true
		}
	}
	return time.Time{}, false
}

// parsePlainTime is the fast path for YYYYMMDDHHMMSSZ.
func parsePlainTime(text []byte) (time.Time, bool) {
	if len(text) != 15 || text[14] != 'Z' {
		return time.Time{}, false
	}
	var n [7]int
	for i := range n {
		tens, ones := text[2*i]-'0', text[2*i+1]-'0'
		if tens > 9 || ones > 9 {
			return time.Time{}, false
		}
		n[i] = int(10*tens + ones)
	}
	t := time.Date(100*n[0]+n[1], time.Month(n[2]), n[3], n[4], n[5], n[6], 0, time.UTC)
	return t, 1 <= n[2] && n[2] <= 12 && t.Day() == n[3] && n[4] < 24 && n[5] < 60 && n[6] < 60
}

// An extension is an X.509 Extension.
type extension struct {
	id       []byte
	critical bool
	value    []byte
}

func (r *reader) extension() extension {
	e := r.enter(tagSequence)
	ext := extension{e.read(tagOID), e.flag(tagBoolean), e.read(tagOctetString)}
	r.leave(e)
	return ext
}

// extensions enters the optional Extensions under an explicit tag.
func (r *reader) extensions(tag byte) reader {
	content := r.optional(tag)
	if content == nil {
		return reader{}
	}
	return open(content, tagSequence)
}

// encode returns the DER element with the given tag and content.
func encode(tag byte, parts ...[]byte) []byte {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	der := append(make([]byte, 0, 6+size), tag, byte(size))
	if size >= 0x80 {
		der[1] = 0x80
		for shift := 24; shift >= 0; shift -= 8 {
			if size>>shift > 0 {
				der[1]++
				der = append(der, byte(size>>shift))
			}
		}
	}
	for _, part := range parts {
		der = append(der, part...)
	}
	return der
}

// dotted returns the text of an OID, given its content octets.
func dotted(id []byte) string {
	var oid asn1.ObjectIdentifier
	if _, err := asn1.Unmarshal(encode(tagOID, id), &oid); err != nil || len(id) > 40 {
		return fmt.Sprintf("#%.40x", id)
	}
	return oid.String()
}
