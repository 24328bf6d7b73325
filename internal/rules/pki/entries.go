package pki

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

// The CRLReason codes that the rules tell apart.
const (
	ReasonUnspecified   uint8 = 0
	ReasonKeyCompromise uint8 = 1
	ReasonHold          uint8 = 6

	reasonAffiliationChanged uint8 = 3
	reasonSuperseded         uint8 = 4
	reasonCessation          uint8 = 5
	reasonRemove             uint8 = 8
	reasonLast               uint8 = 10
)

// An entry is one element of revokedCertificates.
type entry struct {
	serial  []byte
	dateTag byte
	date    []byte
	reason  uint8
	issuer  Name   // from certificateIssuer, which holds for later entries too
	unknown []byte // the OID of a critical extension that is not understood
}

// entry reads the next entry into e. It runs millions of times, and allocates
// only for a certificateIssuer.
func (r *reader) entry(e *entry) {
	fields := r.enter(tagSequence)
	*e = entry{serial: fields.read(tagInteger)}
	e.dateTag, e.date = fields.next()
	if fields.more() {
		list, hasReason := fields.enter(tagSequence), false
		for list.more() {
			ext := list.extension()
			value := reader{rest: ext.value}
			switch string(ext.id) {
			case oidReasonCode:
				if e.reason = value.reason(); hasReason {
					value.fail()
				}
				hasReason = true
				list.leave(value)
			case oidCertificateIssuer:
				repeated := e.issuer != nil
				if e.issuer = value.names(tagSequence).directoryName(); e.issuer == nil || repeated {
					value.fail()
				}
				list.leave(value)
			case oidInvalidityDate, oidHoldInstruction:
			default:
				if ext.critical {
					e.unknown = ext.id
				}
			}
		}
		fields.leave(list)
	}
	r.leave(fields)
}

// reason reads a CRLReason. A code that has no meaning still revokes.
func (r *reader) reason() uint8 {
	code := r.small(tagEnumerated)
	if code == 7 || code > int(reasonLast) {
		return ReasonUnspecified
	}
	return uint8(code)
}

// checkEntries counts the entries and looks for defects.
func (c *CRL) checkEntries() {
	var e entry
	for r := (reader{rest: c.list}); r.more(); c.count++ {
		r.entry(&e)
		switch {
		case r.bad:
			c.spoil(fmt.Sprintf("a malformed entry, number %d", c.count+1))
			return
		case c.defect != "":
		case e.unknown != nil:
			c.spoil("an entry with the unknown critical extension " + dotted(e.unknown))
		case e.issuer != nil && !c.indirect && e.issuer.Digest() != c.Issuer.Digest():
			c.spoil("an entry for another issuer, though it is not an indirect CRL")
		}
	}
}

// entries yields the readable entries for certificates issued under a name,
// less those whose serial no certificate can have. It reuses the entry.
func (c *CRL) entries(name formats.Digest) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		var e entry
		issuer, ours := c.Issuer, c.Issuer.Digest() == name
		for stretch := range c.stretches() {
			for r := (reader{rest: stretch}); r.more(); {
				if r.entry(&e); r.bad {
					return
				}
				if e.issuer != nil && !bytes.Equal(e.issuer, issuer) {
					issuer, ours = e.issuer, e.issuer.Digest() == name
				}
				if ours && len(e.serial) > 0 && len(e.serial) <= filter.MaxSerial && !yield(&e) {
					return
				}
			}
		}
	}
}

// stretches yields the encoded entries, many at a time.
func (c *CRL) stretches() iter.Seq[[]byte] {
	if c.folded != nil {
		return c.folded.stretches()
	}
	return func(yield func([]byte) bool) { yield(c.list) }
}
