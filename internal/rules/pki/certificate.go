package pki

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

// An SCT is a CT log's promise, embedded in a certificate.
type SCT struct {
	Log    [32]byte
	Millis uint64
}

// A Certificate holds what revocation needs of an X.509 certificate.
type Certificate struct {
	Raw                 []byte
	Serial              formats.Serial
	Issuer, Subject     Name
	SPKI                []byte
	NotBefore, NotAfter time.Time
	IsCA                bool // may issue certificates; so may a self-signed one of version 1
	SCTs                []SCT

	signed
	kind           kind
	usage          uint16 // the keyUsage bits, if hasUsage
	hasUsage       bool
	signsOCSP      bool
	obscure        bool // has a critical extension from outside the standard arcs
	narrow         bool // has a pathLenConstraint or nameConstraints
	keyID          []byte
	authorityKeyID []byte
	points         []byte // the value of cRLDistributionPoints
	altNames       []byte // the value of issuerAltName
	access         []byte // the value of authorityInfoAccess

	// unconstrained is set if it has no basicConstraints, and yet may sign
	// certificates by its keyUsage or its age. See [Certificate.Under].
	unconstrained bool
}

// A kind is what basicConstraints says.
type kind uint8

const (
	kindUser kind = iota
	kindCA
	kindUnclear
)

const (
	usageCertSign = 1 << 5
	usageCRLSign  = 1 << 6
)

// ParseCertificate reads a DER certificate.
//
// It refuses only what leaves the issuer, serial, validity or key in doubt. An
// extension that it cannot read grants nothing, and forbids nothing to a CA.
func ParseCertificate(der []byte) (*Certificate, error) {
	if len(der) > MaxCertificateSize {
		return nil, tooLarge("certificate", len(der), MaxCertificateSize)
	}
	c := &Certificate{Raw: der}
	r := open(der, tagSequence)
	tbs := c.read(&r)
	if !r.done() {
		return nil, errors.New("not a certificate: truncated, followed by other data, or not DER")
	}
	if err := c.parseBody(tbs); err != nil {
		return nil, err
	}
	return c, nil
}

// ParseTBSCertificate reads the signed part alone, as the CT log entry of a
// precertificate holds it. The result has no signature to check.
func ParseTBSCertificate(der []byte) (*Certificate, error) {
	if len(der) > MaxCertificateSize {
		return nil, tooLarge("certificate", len(der), MaxCertificateSize)
	}
	c := &Certificate{Raw: der}
	if err := c.parseBody(open(der, tagSequence)); err != nil {
		return nil, err
	}
	return c, nil
}

func tooLarge(what string, size, limit int) error {
	return fmt.Errorf("%s of %d bytes is over the limit of %d", what, size, limit)
}

func (c *Certificate) parseBody(r reader) error {
	version := r.optional(constructed + 0)
	c.Serial = formats.Serial(r.read(tagInteger))
	c.algorithm = r.read(tagSequence) // unlike the outer copy, this one is signed
	c.Issuer = r.sequence()
	validity := r.enter(tagSequence)
	c.Subject = r.sequence()
	c.SPKI = r.sequence()
	r.optional(primitive + 1)
	r.optional(primitive + 2)
	extensions := r.extensions(constructed + 3)
	c.NotBefore, c.NotAfter = validity.time(), validity.time()
	switch {
	case !r.done():
		return errors.New("not a certificate: its fields are missing or out of order")
	case !validity.done():
		return errors.New("certificate has an unreadable validity period")
	case len(c.Serial) == 0 || len(c.Serial) > filter.MaxSerial:
		return fmt.Errorf("certificate has a serial of %d bytes, not 1 to %d", len(c.Serial), filter.MaxSerial)
	}
	if (version == nil || string(version) == "\x02\x01\x00") && !extensions.more() {
		c.IsCA = c.selfSigned()
		c.unconstrained = true
		return nil
	}
	c.parseExtensions(extensions)
	c.IsCA = c.kind == kindCA && (!c.hasUsage || c.usage&usageCertSign != 0)
	return nil
}

func (c *Certificate) parseExtensions(list reader) {
	constrained := false
	for list.more() {
		ext := list.extension()
		switch string(ext.id) {
		case oidBasicConstraints:
			k, limited := parseKind(ext.value)
			if constrained && k != c.kind {
				k = kindUnclear
			}
			c.kind, c.narrow, constrained = k, c.narrow || limited, true
		case oidNameConstraints:
			c.narrow = true
		case oidKeyUsage:
			r := reader{rest: ext.value}
			usage := r.bits(tagBitString)
			if c.hasUsage {
				usage &= c.usage
			}
			// Real CAs have garbled this extension, and issued all the same.
			c.usage, c.hasUsage = usage, c.hasUsage || !r.bad
		case oidExtendedKeyUsage:
			for r := open(ext.value, tagSequence); r.more(); {
				if string(r.read(tagOID)) == oidOCSPSigning {
					c.signsOCSP = true
				}
			}
		case oidSubjectKeyID:
			c.keyID = open(ext.value, tagOctetString).rest
		case oidAuthorityKeyID:
			c.authorityKeyID = parseAuthorityKeyID(ext.value)
		case oidCRLDistributionPoints:
			c.points = ext.value
		case oidIssuerAltName:
			c.altNames = ext.value
		case oidAuthorityInfo:
			c.access = ext.value
		case oidSCTList:
			c.SCTs = parseSCTs(open(ext.value, tagOctetString).rest)
		default:
			standard := bytes.HasPrefix(ext.id, []byte(arcExtension)) || bytes.HasPrefix(ext.id, []byte(arcPKIX))
			c.obscure = c.obscure || ext.critical && !standard
		}
	}
	if !list.done() {
		c.kind, c.obscure = kindUnclear, true
	}
	c.unconstrained = !constrained && c.kind == kindUser && c.usage&usageCertSign != 0
}

func parseKind(basicConstraints []byte) (_ kind, hasPathLen bool) {
	r := open(basicConstraints, tagSequence)
	isCA := r.flag(tagBoolean)
	hasPathLen = r.optional(tagInteger) != nil
	switch {
	case !r.done():
		return kindUnclear, false
	case isCA:
		return kindCA, hasPathLen
	}
	return kindUser, false
}

func parseAuthorityKeyID(value []byte) []byte {
	r := open(value, tagSequence)
	return r.optional(primitive + 0)
}

// parseSCTs returns the readable SCTs of version 1 in an RFC 6962 list.
func parseSCTs(data cryptobyte.String) []SCT {
	var scts []SCT
	var list, item cryptobyte.String
	if !data.ReadUint16LengthPrefixed(&list) {
		return nil
	}
	for list.ReadUint16LengthPrefixed(&item) {
		var version uint8
		var sct SCT
		if item.ReadUint8(&version) && version == 0 && item.CopyBytes(sct.Log[:]) && item.ReadUint64(&sct.Millis) {
			scts = append(scts, sct)
		}
	}
	return scts
}

// Digest returns the hash of Raw.
func (c *Certificate) Digest() formats.Digest { return formats.Sum(c.Raw) }

// Key returns the name that the certificate's own key has as an issuer.
func (c *Certificate) Key() formats.Issuer { return formats.Issuer(formats.Sum(c.SPKI)) }

// CheckSignatureFrom checks that the key in a SubjectPublicKeyInfo signed c, by an
// algorithm of the given rules. A publisher has taken in no other certificate.
func (c *Certificate) CheckSignatureFrom(set rules.Set, spki []byte) error {
	return c.verifier(set)(spki)
}

// SignsOCSP reports whether c is for signing OCSP responses.
func (c *Certificate) SignsOCSP() bool { return c.signsOCSP }

// CRLURLs returns the URLs of the certificate's distribution points, as it
// spells them. They are untrusted text.
func (c *Certificate) CRLURLs() []string { return pointURLs(c.points) }

// OCSPURLs returns the URLs of the certificate's responders, as it spells them.
// They are untrusted text.
func (c *Certificate) OCSPURLs() []string {
	var urls []string
	for list := open(c.access, tagSequence); list.more(); {
		r := list.enter(tagSequence)
		if string(r.read(tagOID)) == oidOCSP && r.peek(tagURI) {
			urls = append(urls, string(r.read(tagURI)))
		}
	}
	return urls
}

// selfSigned goes by the name alone if it cannot check the signature, since old
// roots signed themselves with MD2 or MD5.
func (c *Certificate) selfSigned() bool {
	if c.Issuer.Digest() != c.Subject.Digest() {
		return false
	}
	_, err := parseKey(c.SPKI)
	return err == nil && !errors.Is(c.verify(c.SPKI), errSignature)
}

// IsRoot reports whether c's own key signed it. As in selfSigned, the name alone
// decides where the signature cannot be checked.
func (c *Certificate) IsRoot() bool {
	if c.Issuer.Digest() != c.Subject.Digest() {
		return false
	}
	_, err := parseAnyKey(c.SPKI)
	return err == nil && !errors.Is(c.verifyAny(c.SPKI), errSignature)
}

// Under returns c as the given rules see it. After rules 1, a root is a CA
// without basicConstraints too, as it is to the programs that trust it.
func (c *Certificate) Under(set rules.Set) *Certificate {
	if set.Classic || c.IsCA || !c.unconstrained || !c.IsRoot() {
		return c
	}
	ca, err := ParseCertificate(c.Raw)
	if err != nil { // it is a precertificate's signed part
		return c
	}
	ca.IsCA = true
	return ca
}

func allUnder(set rules.Set, certs []*Certificate) []*Certificate {
	under := make([]*Certificate, len(certs))
	for i, c := range certs {
		under[i] = c.Under(set)
	}
	return under
}

// signsCRLs reports whether c allows its key to sign CRLs. Only a CA may do so
// without saying it, or else any leaf without keyUsage could.
func (c *Certificate) signsCRLs() bool {
	if c.hasUsage {
		return c.usage&usageCRLSign != 0
	}
	return c.IsCA
}

// signsInputs reports whether c allows its key to sign anything that counts.
func (c *Certificate) signsInputs() bool { return c.IsCA || c.signsCRLs() || c.signsOCSP }

// describe names the certificate in a message. It leaves out the subject of a
// leaf, since the message may be published.
func (c *Certificate) describe() string {
	if c.IsCA {
		return fmt.Sprintf("certificate of %s from %s", c.Subject.quoted(), c.Issuer.quoted())
	}
	return fmt.Sprintf("certificate %.64s from %s", c.Serial.String(), c.Issuer.quoted())
}

// IsLeaf reports whether c is neither a CA's nor self-issued. An old root does
// not say that it is a CA.
func (c *Certificate) IsLeaf() bool { return !c.IsCA && c.Issuer.Digest() != c.Subject.Digest() }
