package files

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A kind is what a DER object looks like from its outline. It is known before
// parsing, so an error comes from the right parser and says what was lost.
type kind int

const (
	kindUnknown kind = iota
	kindCertificate
	kindCRL
	kindResponse
	kindPKCS7
	kindPrivateKey
	kindRequest
	kindPublic
)

func (k kind) String() string {
	return [...]string{
		"ASN.1 data", "certificate", "CRL", "OCSP response", "PKCS#7 bundle",
		"private key", "request", "public key or set of parameters",
	}[k]
}

// isDER reports whether b starts with a SEQUENCE. Its tag is also the digit 0,
// so a short one must be followed by something that text would not have.
func isDER(b []byte) bool {
	if len(b) < 2 || b[0] != tagSequence || b[1] == 0 || b[1] > 0x84 {
		return false
	}
	return b[1] >= 0x80 || slices.ContainsFunc(b[2:min(len(b), 16)], func(c byte) bool { return 0 < c && c <= tagOID })
}

func kindOf(der []byte) kind {
	e, _, _ := next(der) // the outline of a damaged object will do
	top := e.firstChildren()
	switch top[0].tag {
	case tagEnumerated:
		return kindResponse
	case tagOID:
		return kindPKCS7
	case tagInteger:
		// PKCS#1, PKCS#8, PKCS#12 and SEC 1 all start with a small version.
		switch version := top[0].body; {
		case len(version) != 1 || version[0] > 3:
			return kindPublic
		case top[1].tag != tagSet:
			return kindPrivateKey
		}
	case tagSequence:
		return kindOfSigned(top[0].firstChildren(), top[1].tag)
	}
	return kindUnknown
}

// kindOfSigned tells apart the objects that start with a SEQUENCE, by that
// sequence's fields and the tag that follows it.
func kindOfSigned(fields [4]element, following byte) kind {
	isTime := func(e element) bool { return e.tag == tagUTCTime || e.tag == tagGeneralized }
	switch first := fields[0].tag; {
	case first == tagOID && following == tagOctetString:
		return kindPrivateKey // encrypted PKCS#8
	case first == tagOID && following == tagBitString:
		return kindPublic
	case first == tagContext0 && fields[1].tag == tagInteger:
		return kindCertificate
	case first == tagInteger && isTime(fields[3]), first == tagSequence && isTime(fields[2]):
		return kindCRL
	case first == tagInteger && fields[3].tag == tagSequence:
		return kindCertificate // version 1
	case first == tagInteger && fields[2].firstChildren()[1].tag == tagBitString:
		return kindRequest // for a certificate
	case first == tagSequence && fields[0].firstChildren()[0].firstChildren()[0].firstChildren()[1].tag == tagOctetString:
		return kindRequest // for an OCSP response
	}
	return kindUnknown
}

// readDER reads one object, or several in a row. Each report starts with where.
// If suspect is set, data that makes no sense may have been a certificate.
func (f *file) readDER(data []byte, where string, suspect bool) {
	for rest := data; len(rest) > 0; rest = bytes.TrimLeft(rest, "\x00\x1a \t\r\n") {
		at := where
		if len(rest) < len(data) {
			at = fmt.Sprintf("%sbyte %d: ", where, len(data)-len(rest))
		}
		if rest[0] != tagSequence {
			f.skip(fmt.Errorf("%swhat follows is not DER", at), suspect)
			return
		}
		k := kindOf(rest)
		e, after, err := next(rest)
		if err != nil {
			f.skipObject(k, at, err, suspect)
			return
		}
		if len(e.raw) < len(data) {
			e.raw = bytes.Clone(e.raw) // or it would keep its neighbors, perhaps a key, in memory
		}
		f.readObject(k, e.raw, at, suspect)
		rest = after
	}
}

func (f *file) readObject(k kind, der []byte, where string, suspect bool) {
	var err error
	switch k {
	case kindCertificate:
		var c *pki.Certificate
		if c, err = pki.ParseCertificate(der); err == nil {
			f.certificates = append(f.certificates, c)
		}
	case kindCRL:
		var c *pki.CRL
		if c, err = pki.ParseCRL(der); err == nil {
			f.crls = append(f.crls, c)
		}
	case kindResponse:
		var r *pki.Response
		if r, err = pki.ParseResponse(der); err == nil {
			f.responses = append(f.responses, r)
		}
	case kindPKCS7:
		err = f.readPKCS7(der, where)
	default:
		err = errors.New("the data is not a certificate, CRL or OCSP response")
	}
	if err != nil {
		f.skipObject(k, where, err, suspect)
	}
}

func (f *file) skipObject(k kind, where string, err error, suspect bool) {
	switch k {
	case kindPrivateKey:
		f.skip(fmt.Errorf("%s%w", where, ErrPrivateKey), false)
	case kindRequest, kindPublic:
		f.skip(fmt.Errorf("%sa %v, which is not an input", where, k), false)
	default:
		damaged := k == kindCertificate || k == kindPKCS7 || k == kindUnknown && suspect
		f.skip(fmt.Errorf("%sunusable %v: %w", where, k, err), damaged)
	}
}

// readPKCS7 reads the certificates and CRLs of RFC 5652's SignedData:
//
//	SEQUENCE { OID signedData, [0] { SEQUENCE {
//	    version, digestAlgorithms, encapContentInfo,
//	    [0] certificates OPTIONAL, [1] crls OPTIONAL, signerInfos } } }
func (f *file) readPKCS7(der []byte, where string) error {
	const oidSignedData = "\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02"
	info, _, err := next(der)
	if err != nil {
		return err
	}
	top := info.firstChildren()
	if string(top[0].body) != oidSignedData {
		return errors.New("the bundle is encrypted, or of another type than signed data")
	}
	signed, extra, err := next(top[1].body)
	if err != nil || top[1].tag != tagContext0 || top[2].tag != 0 || signed.tag != tagSequence || len(extra) > 0 {
		return errEncoding
	}

	var outline []byte
	var members []element
	for rest := signed.body; len(rest) > 0 && len(outline) <= 6; {
		var field element
		if field, rest, err = next(rest); err != nil {
			return err
		}
		outline = append(outline, field.tag)
		for bag := field.body; len(bag) > 0 && (field.tag == tagContext0 || field.tag == tagContext1); {
			var member element
			if member, bag, err = next(bag); err != nil {
				return err
			}
			members = append(members, member)
		}
	}
	switch string(outline) {
	case "\x02\x31\x30\xa0\x31", "\x02\x31\x30\xa1\x31", "\x02\x31\x30\xa0\xa1\x31", "\x02\x31\x30\x31":
	default:
		return errEncoding
	}
	if len(members) == 0 {
		f.skip(fmt.Errorf("%sa PKCS#7 bundle with no certificate or CRL", where), false)
	}
	f.unordered = true
	for i, m := range members {
		at := fmt.Sprintf("%sPKCS#7 member %d: ", where, i+1)
		if m.tag == tagContext1 && m.firstChildren()[0].tag == tagOID {
			m = m.firstChildren()[1] // an OCSP response, as in RFC 5940
		}
		k := kindOf(m.raw)
		if m.tag != tagSequence || k != kindCertificate && k != kindCRL && k != kindResponse {
			k = kindUnknown
		}
		f.readObject(k, bytes.Clone(m.raw), at, true)
	}
	return nil
}
