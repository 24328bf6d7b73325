package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// This file makes inputs, including those that crypto/x509 will not. Keys
// derive from labels, so every run makes the same bytes.

func seq(parts ...[]byte) []byte  { return encode(tagSequence, parts...) }
func oid(id string) []byte        { return encode(tagOID, []byte(id)) }
func octets(b []byte) []byte      { return encode(tagOctetString, b) }
func integer(n int) []byte        { return must(asn1.Marshal(big.NewInt(int64(n)))) }
func when(t time.Time) []byte     { return encode(tagGeneralizedTime, []byte(t.Format("20060102150405Z"))) }
func uri(text string) []byte      { return encode(tagURI, []byte(text)) }
func dirName(n Name) []byte       { return encode(tagDirectoryName, n) }
func isTrue(field byte) []byte    { return encode(primitive+field, []byte{0xff}) }
func hours(n float64) time.Time   { return epoch.Add(time.Duration(n * float64(time.Hour))) }
func commonName(cn string) []byte { return seq(oid(oidCommonName), encode(tagUTF8String, []byte(cn))) }
func name(cn string) Name         { return seq(encode(tagSet, commonName(cn))) }

func ext(id string, value []byte) []byte { return seq(oid(id), octets(value)) }

func critical(id string, value []byte) []byte {
	return seq(oid(id), encode(tagBoolean, []byte{0xff}), octets(value))
}

func bitString(tag byte, set uint16) []byte {
	content := []byte{0, 0, 0}
	for i := range 16 {
		content[1+i/8] |= byte(set>>i&1) << (7 - i%8)
	}
	return encode(tag, content)
}

func tagged(field byte, extensions [][]byte) []byte {
	if len(extensions) == 0 {
		return nil
	}
	return encode(constructed+field, seq(extensions...))
}

const oidPrivate = "\x2a\x03\x04" // 1.2.3.4

func isCA() []byte            { return critical(oidBasicConstraints, seq(encode(tagBoolean, []byte{0xff}))) }
func usage(set uint16) []byte { return critical(oidKeyUsage, bitString(tagBitString, set)) }
func forOCSP() []byte         { return ext(oidExtendedKeyUsage, seq(oid(oidOCSPSigning))) }
func obscure() []byte         { return critical(oidPrivate, nil) }

func keyID(id string) []byte { return ext(oidSubjectKeyID, octets([]byte(id))) }
func byKey(id string) []byte { return ext(oidAuthorityKeyID, seq(encode(primitive, []byte(id)))) }

func fullName(names ...[]byte) []byte { return encode(constructed, encode(constructed, names...)) }
func crlIssuer(n Name) []byte         { return encode(constructed+2, dirName(n)) }
func points(each ...[]byte) []byte    { return ext(oidCRLDistributionPoints, seq(each...)) }
func pointAt(url string) []byte       { return points(seq(fullName(uri(url)))) }

func issuingPoint(fields ...[]byte) []byte { return critical(oidIssuingPoint, seq(fields...)) }
func shard(url string) []byte              { return issuingPoint(fullName(uri(url))) }
func number(n int) []byte                  { return ext(oidCRLNumber, integer(n)) }
func deltaOf(n int) []byte                 { return critical(oidDeltaCRLIndicator, integer(n)) }
func entryFor(n Name) []byte               { return critical(oidCertificateIssuer, seq(dirName(n))) }

// The fields of an issuing distribution point.
const (
	fieldUsers, fieldCAs, fieldReasons, fieldIndirect, fieldAttributes = 1, 2, 3, 4, 5
)

// A party has a name and a key, and signs whatever it is asked to.
type party struct {
	name      Name
	spki      []byte
	algorithm []byte
	sign      func(message []byte) []byte
	cert      *Certificate
	serials   int
}

func newParty(cn, keyLabel string) *party {
	seed := sha256.Sum256([]byte(keyLabel))
	key := ed25519.NewKeyFromSeed(seed[:])
	return &party{
		name: name(cn), spki: must(x509.MarshalPKIXPublicKey(key.Public())), algorithm: seq(oid(oidEd25519)),
		sign: func(message []byte) []byte { return ed25519.Sign(key, message) },
	}
}

func newRoot(cn string) *party { return newParty(cn, cn).selfSigned() }

func (p *party) selfSigned(extensions ...[]byte) *party {
	return p.certify(p, append(extensions, isCA())...)
}

func (p *party) key() formats.Issuer { return formats.Issuer(formats.Sum(p.spki)) }

func (p *party) seal(tbs []byte, trailer ...[]byte) []byte {
	return seq(tbs, p.algorithm, encode(tagBitString, []byte{0}, p.sign(tbs)), slices.Concat(trailer...))
}

// A draft is a certificate before it is signed.
type draft struct {
	subject    *party
	serial     formats.Serial
	from, to   time.Time
	extensions [][]byte
}

func (p *party) issueDER(d draft) []byte {
	var version []byte
	if len(d.extensions) > 0 {
		version = encode(constructed, integer(2))
	}
	return p.seal(seq(version, encode(tagInteger, []byte(d.serial)), p.algorithm, p.name,
		seq(when(d.from), when(d.to)), d.subject.name, d.subject.spki, tagged(3, d.extensions)))
}

func (p *party) draft(subject *party, extensions ...[]byte) draft {
	p.serials++
	return draft{subject, serial(p.serials), epoch.Add(-400 * day), epoch.Add(400 * day), extensions}
}

func serial(n int) formats.Serial { return formats.Serial(open(integer(n), tagInteger).rest) }

// issue returns a copy of the subject that holds the new certificate.
func (p *party) issue(d draft) *party {
	holder := *d.subject
	holder.cert = must(ParseCertificate(p.issueDER(d)))
	return &holder
}

func (p *party) certify(subject *party, extensions ...[]byte) *party {
	return p.issue(p.draft(subject, extensions...))
}

func (p *party) subCA(cn string) *party { return p.certify(newParty(cn, cn), isCA()) }

func (p *party) leaf(extensions ...[]byte) *Certificate {
	return p.certify(&party{name: name("leaf"), spki: seq(seq(oid(oidPrivate)))}, extensions...).cert
}

// listed returns a CRL entry.
func listed(s formats.Serial, reason uint8, extensions ...[]byte) []byte {
	return listedOn(hours(-100), s, reason, extensions...)
}

func listedOn(date time.Time, s formats.Serial, reason uint8, extensions ...[]byte) []byte {
	if reason != ReasonUnspecified {
		extensions = append(extensions, ext(oidReasonCode, encode(tagEnumerated, []byte{reason})))
	}
	if len(extensions) == 0 {
		return seq(encode(tagInteger, []byte(s)), when(date))
	}
	return seq(encode(tagInteger, []byte(s)), when(date), seq(extensions...))
}

// A period is a thisUpdate and a nextUpdate, if that is not zero.
type period struct{ from, to time.Time }

// since returns a period that began some hours ago, and is fresh at the epoch.
func since(ago float64) period { return period{hours(-ago), hours(24)} }

// stale returns one that began then, and lasted half an hour.
func stale(ago float64) period { return period{hours(-ago), hours(0.5 - ago)} }

// crlDER takes entries and extensions in any order. With no extension of
// either kind, the CRL has version 1.
func (p *party) crlDER(valid period, parts ...[]byte) []byte {
	var version, next, list []byte
	var entries, extensions [][]byte
	for _, part := range parts {
		if r := open(part, tagSequence); r.peek(tagOID) {
			extensions = append(extensions, part)
		} else {
			entries = append(entries, part)
		}
	}
	if len(extensions) > 0 {
		version = integer(1)
	}
	if !valid.to.IsZero() {
		next = when(valid.to)
	}
	if len(entries) > 0 {
		list = seq(entries...)
	}
	return p.seal(seq(version, p.algorithm, p.name, when(valid.from), next, list, tagged(0, extensions)))
}

func (p *party) crl(valid period, parts ...[]byte) *CRL {
	return must(ParseCRL(p.crlDER(valid, parts...)))
}

// The CertStatus choices.
func isGood() []byte    { return encode(primitive + 0) }
func isUnknown() []byte { return encode(primitive + 2) }
func isRevoked(reason uint8) []byte {
	return encode(constructed+1, when(hours(-100)), encode(constructed, encode(tagEnumerated, []byte{reason})))
}

// single returns a SingleResponse about one of p's certificates.
func (p *party) single(s formats.Serial, says []byte, valid period, extensions ...[]byte) []byte {
	return p.singleWith(crypto.SHA1, oidSHA1, s, says, valid, extensions...)
}

func (p *party) singleWith(hash crypto.Hash, id string, s formats.Serial, says []byte, valid period, extensions ...[]byte) []byte {
	var next []byte
	if !valid.to.IsZero() {
		next = encode(constructed, when(valid.to))
	}
	_, bits := splitKey(p.spki)
	certID := seq(seq(oid(id)), octets(sum(hash, p.name)), octets(sum(hash, bits)), encode(tagInteger, []byte(s)))
	return seq(certID, says, when(valid.from), next, tagged(1, extensions))
}

// A reply is a response before it is signed.
type reply struct {
	singles    [][]byte
	byName     bool
	attached   []*Certificate
	extensions [][]byte
}

func (p *party) responseDER(r reply) []byte {
	_, bits := splitKey(p.spki)
	id := encode(constructed+2, octets(sum(crypto.SHA1, bits)))
	if r.byName {
		id = encode(constructed+1, p.name)
	}
	var attached [][]byte
	for _, c := range r.attached {
		attached = append(attached, c.Raw)
	}
	// The statuses date the response, since producedAt is before all of them.
	basic := p.seal(seq(id, when(epoch.Add(-300*day)), seq(r.singles...), tagged(1, r.extensions)), tagged(0, attached))
	return seq(encode(tagEnumerated, []byte{0}), encode(constructed, seq(oid(oidOCSPBasic), octets(basic))))
}

func (p *party) reply(r reply) *Response { return must(ParseResponse(p.responseDER(r))) }

// respond signs the statuses, and attaches p's certificate.
func (p *party) respond(singles ...[]byte) *Response {
	return p.reply(reply{singles: singles, attached: []*Certificate{p.cert}})
}

// says returns p's own response about a certificate.
func (p *party) says(c *Certificate, status []byte, valid period) *Response {
	return p.reply(reply{singles: [][]byte{p.single(c.Serial, status, valid)}})
}

// Digest lets a party stand for its certificate in a list of inputs.
func (p *party) Digest() formats.Digest { return p.cert.Digest() }

func poolOf(inputs ...input) Pool {
	var pool Pool
	for _, in := range inputs {
		switch in := in.(type) {
		case *party:
			pool.Certificates = append(pool.Certificates, in.cert)
		case *Certificate:
			pool.Certificates = append(pool.Certificates, in)
		case *CRL:
			pool.CRLs = append(pool.CRLs, in)
		case *Response:
			pool.Responses = append(pool.Responses, in)
		default:
			panic(fmt.Sprintf("%T is not an input", in))
		}
	}
	return pool
}
