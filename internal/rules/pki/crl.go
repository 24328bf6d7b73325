package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// A CRL is a certificate revocation list of version 1 or 2. Its entries stay
// encoded, so it takes hardly more memory than its DER, or less on a [Shelf].
type CRL struct {
	Issuer     Name
	ThisUpdate time.Time
	NextUpdate time.Time // zero if absent

	// Only der, list and the signed message point into the encoding. They are
	// nil if folded is set.
	der    []byte
	list   []byte // the content of revokedCertificates
	listAt int    // where that starts in der
	folded *folded
	signed

	digest         formats.Digest
	digestOnce     sync.Once
	count          int
	number         *big.Int // nil if absent
	base           *big.Int // for a delta, the number of the oldest CRL that it updates
	authorityKeyID []byte
	freshest       []byte // the value of freshestCRL
	perKey         bool   // from a CA that keeps a list for each of its keys

	// From the issuing distribution point.
	points                             generalNames
	reasons                            formats.Reasons
	onlyUsers, onlyCAs, onlyAttributes bool
	indirect                           bool

	// defect says why the entries cannot be relied on, or is empty.
	defect string
}

// ParseCRL reads a DER CRL.
//
// A CRL with an unknown critical extension or an unreadable entry still parses:
// if its CA signed it, it shows that older CRLs are out of date.
func ParseCRL(der []byte) (*CRL, error) {
	if len(der) > MaxCRLSize {
		return nil, tooLarge("CRL", len(der), MaxCRLSize)
	}
	c := &CRL{der: der, reasons: formats.AllReasons}
	outer := open(der, tagSequence)
	content := len(outer.rest)
	r := c.read(&outer)
	trailer := content - len(c.message) // the algorithm and the signature
	if !outer.done() {
		return nil, errors.New("not a CRL: truncated, followed by other data, or not DER")
	}
	version := 0
	if r.peek(tagInteger) {
		version = r.small(tagInteger)
	}
	c.algorithm = bytes.Clone(r.read(tagSequence)) // unlike the outer copy, this one is signed
	c.Issuer, c.signature = bytes.Clone(r.sequence()), bytes.Clone(c.signature)
	c.ThisUpdate = r.time()
	if r.peek(tagUTCTime) || r.peek(tagGeneralizedTime) {
		c.NextUpdate = r.time()
	}
	c.list = r.optional(tagSequence)
	c.listAt = len(der) - trailer - len(r.rest) - len(c.list)
	r.rest = bytes.Clone(r.rest)
	extensions := r.extensions(constructed + 0)
	if !r.done() {
		return nil, errors.New("not a CRL: its fields or dates are missing, unreadable or out of order")
	}
	if version > 1 {
		c.spoil(fmt.Sprintf("the unknown version %d", version+1))
	}
	c.parseExtensions(extensions)
	c.checkEntries()
	return c, nil
}

// spoil records the first defect.
func (c *CRL) spoil(defect string) {
	if c.defect == "" {
		c.defect = defect
	}
}

func (c *CRL) parseExtensions(list reader) {
	hasPoint := false
	for list.more() {
		ext := list.extension()
		ok := true
		switch string(ext.id) {
		case oidCRLNumber:
			repeated := c.number != nil
			c.number = parseNumber(ext.value)
			ok = c.number != nil && !repeated
		case oidDeltaCRLIndicator:
			repeated := c.base != nil
			c.base = parseNumber(ext.value)
			ok = c.base != nil && !repeated
		case oidIssuingPoint:
			ok = !hasPoint && c.parseIssuingPoint(ext.value)
			hasPoint = true
		case oidAuthorityKeyID:
			c.authorityKeyID = parseAuthorityKeyID(ext.value)
		case oidFreshestCRL:
			c.freshest = ext.value
		case oidMicrosoftCAVersion:
			c.perKey = true
		case oidIssuerAltName, oidAuthorityInfo, oidExpiredCertsOnCRL:
		default:
			if ext.critical {
				c.spoil("the unknown critical extension " + dotted(ext.id))
			}
		}
		if !ok {
			c.spoil("the malformed or repeated extension " + dotted(ext.id))
		}
	}
	if !list.done() {
		c.spoil("malformed extensions")
	}
}

// parseNumber reads a CRLNumber as unsigned, since some CAs omit the sign byte.
func parseNumber(value []byte) *big.Int {
	r := open(value, tagInteger)
	if !r.more() {
		return nil
	}
	return new(big.Int).SetBytes(r.rest)
}

// parseIssuingPoint leaves the scope at its widest if it fails.
func (c *CRL) parseIssuingPoint(value []byte) bool {
	r := open(value, tagSequence)
	points := r.pointName(c.Issuer)
	users, cas := r.flag(primitive+1), r.flag(primitive+2)
	reasons := r.reasons(primitive + 3)
	indirect, attributes := r.flag(primitive+4), r.flag(primitive+5)
	if !r.done() || users && cas || attributes && (users || cas) {
		return false
	}
	c.points, c.reasons, c.indirect = points, reasons, indirect
	c.onlyUsers, c.onlyCAs, c.onlyAttributes = users, cas, attributes
	return true
}

// Len returns the number of entries, with repeats.
func (c *CRL) Len() int { return c.count }

// DER returns the encoding, which for a CRL on a shelf it may have to put together.
func (c *CRL) DER() []byte {
	if c.folded != nil {
		return c.folded.unfold()
	}
	return c.der
}

// Digest returns the hash of the encoding, which it computes once.
func (c *CRL) Digest() formats.Digest {
	c.digestOnce.Do(func() { c.digest = formats.Sum(c.der) })
	return c.digest
}

// Ref names the encoding as a blob.
func (c *CRL) Ref() formats.Ref {
	if c.folded != nil {
		return formats.Ref{Digest: c.Digest(), Size: int64(c.folded.size)}
	}
	return formats.Ref{Digest: c.Digest(), Size: int64(len(c.der))}
}

// IsDelta reports whether c lists only the changes since another CRL.
func (c *CRL) IsDelta() bool { return c.base != nil }

// CheckSignatureFrom checks that the key in a SubjectPublicKeyInfo signed c.
func (c *CRL) CheckSignatureFrom(spki []byte) error { return c.verifyAny(spki) }

// URLs returns the URLs of the issuing distribution point. They are untrusted text.
func (c *CRL) URLs() []string { return c.points.urls() }

// DeltaURLs returns the URLs of the CRL's deltas. They are untrusted text.
func (c *CRL) DeltaURLs() []string { return pointURLs(c.freshest) }

// BelongsAt reports whether c may be the CRL that is published at url. It is
// false for a shard that names only other URLs.
func (c *CRL) BelongsAt(url string) bool {
	return len(c.URLs()) == 0 || slices.Contains(c.points.digests(), PointDigest(url))
}

// scope returns what c covers of the certificates issued under a name.
func (c *CRL) scope(name formats.Digest) formats.Scope {
	s := formats.Scope{Name: name, Points: c.points.digests(), OnlyUsers: c.onlyUsers, OnlyCAs: c.onlyCAs, Reasons: c.reasons}
	if own := c.Issuer.Digest(); own != name {
		s.CRLIssuer = own
	}
	return s
}

// describe names the CRL in a message.
func (c *CRL) describe() string {
	text := "CRL"
	if c.IsDelta() {
		text = "delta CRL"
	}
	text += " of " + c.Issuer.quoted()
	if urls := c.URLs(); len(urls) > 0 {
		text += " for " + inert(urls[0])
	} else if name := c.points.directoryName(); name != nil {
		text += " for " + name.quoted()
	}
	return text + " dated " + stamp(c.ThisUpdate)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// SameScope reports whether two CRLs are of one name, partition and kind.
func (c *CRL) SameScope(d *CRL) bool {
	return bytes.Equal(c.Issuer, d.Issuer) && c.IsDelta() == d.IsDelta() && reflect.DeepEqual(c.points, d.points) && c.reasons == d.reasons &&
		c.onlyUsers == d.onlyUsers && c.onlyCAs == d.onlyCAs && c.onlyAttributes == d.onlyAttributes && c.indirect == d.indirect
}
