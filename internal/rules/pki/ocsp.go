package pki

import (
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

// A Response is an OCSP response: an error, or the signed statuses of one or
// more certificates.
type Response struct {
	Raw []byte

	signed
	digest       formats.Digest
	code         int       // the OCSPResponseStatus
	signedAt     time.Time // the latest of producedAt and every thisUpdate
	responder    string    // the ResponderID: the digest of a name, or the SHA-1 of a key
	statuses     []status
	certificates [][]byte // left unparsed, as most responses repeat the same few
}

// A status is a SingleResponse.
type status struct {
	id                     certID
	serial                 []byte
	says                   word
	alleges                bool // it says revoked or held, whether or not that can be relied on
	reason                 uint8
	revokedAt              time.Time
	thisUpdate, nextUpdate time.Time
}

// A certID is the part of a CertID that names the issuer.
type certID struct {
	hash      crypto.Hash // zero if unknown
	name, key string
}

// certID returns the ID under which a responder knows the CA in c.
func (c *Certificate) certID(hash crypto.Hash) certID {
	_, bits := splitKey(c.SPKI)
	return certID{hash, string(sum(hash, c.Subject)), string(sum(hash, bits))}
}

// NewRequest returns a DER OCSP request for c, in the form of RFC 5019.
func NewRequest(c, issuer *Certificate) []byte {
	id := issuer.certID(crypto.SHA1)
	der := encode(tagSequence,
		encode(tagSequence, encode(tagOID, []byte(oidSHA1)), []byte{5, 0}),
		encode(tagOctetString, []byte(id.name)),
		encode(tagOctetString, []byte(id.key)),
		encode(tagInteger, []byte(c.Serial)))
	for range 4 { // Request, requestList, TBSRequest, OCSPRequest
		der = encode(tagSequence, der)
	}
	return der
}

// ParseResponse reads a DER OCSPResponse. One that reports an error parses,
// whatever follows its status; see [Response.Err].
func ParseResponse(der []byte) (*Response, error) {
	if len(der) > MaxResponseSize {
		return nil, tooLarge("OCSP response", len(der), MaxResponseSize)
	}
	outer := reader{rest: der}
	r := outer.enter(tagSequence)
	resp := &Response{Raw: der, code: r.small(tagEnumerated)}
	if r.bad {
		return nil, errors.New("not an OCSP response: truncated, without a status, or not DER")
	}
	resp.digest = formats.Sum(der)
	if resp.code != 0 {
		return resp, nil
	}
	body := open(r.read(constructed+0), tagSequence)
	if id := body.read(tagOID); !body.bad && string(id) != oidOCSPBasic {
		return nil, fmt.Errorf("OCSP response has the unknown type %s", dotted(id))
	}
	basic := open(body.read(tagOctetString), tagSequence)
	data := resp.read(&basic)
	if attached := basic.optional(constructed + 0); attached != nil {
		list := open(attached, tagSequence)
		for list.more() {
			resp.certificates = append(resp.certificates, list.sequence())
		}
		basic.leave(list)
	}
	if !outer.done() || !r.done() || !body.done() || !basic.done() || !resp.parseData(data) {
		return nil, errors.New("OCSP response is malformed or followed by other data")
	}
	return resp, nil
}

func (resp *Response) parseData(r reader) bool {
	if version := r.optional(constructed + 0); version != nil && string(version) != "\x02\x01\x00" {
		return false
	}
	if name := r.optional(constructed + 1); name != nil {
		digest := Name(name).Digest()
		resp.responder = string(digest[:])
	} else {
		resp.responder = string(open(r.read(constructed+2), tagOctetString).rest)
	}
	resp.signedAt = r.time()
	list := r.enter(tagSequence)
	obscure := hasUnknownCritical(r.extensions(constructed + 1))
	for list.more() {
		s := list.status()
		if s.thisUpdate.After(resp.signedAt) {
			resp.signedAt = s.thisUpdate
		}
		if obscure {
			s.says = saysUnknown
		}
		if len(s.serial) > 0 && len(s.serial) <= filter.MaxSerial {
			resp.statuses = append(resp.statuses, s)
		}
	}
	return r.done() && list.done()
}

func (r *reader) status() status {
	fields := r.enter(tagSequence)
	id := fields.enter(tagSequence)
	s := status{
		id:     certID{parseHash(id.enter(tagSequence)), string(id.read(tagOctetString)), string(id.read(tagOctetString))},
		serial: id.read(tagInteger),
	}
	fields.leave(id)
	switch tag, content := fields.next(); tag {
	case primitive + 0:
		s.says = saysGood
	case constructed + 1:
		info := reader{rest: content}
		s.revokedAt = info.time()
		if info.more() {
			reason := info.enter(constructed + 0)
			s.reason = reason.reason()
			info.leave(reason)
		}
		fields.leave(info)
		// "Revoked, because it is no longer revoked" could mean either.
		if s.reason != reasonRemove {
			s.says = wordFor(s.reason)
			s.alleges = true
		}
	case primitive + 2:
	default:
		fields.fail()
	}
	s.thisUpdate = fields.time()
	if fields.peek(constructed + 0) {
		next := fields.enter(constructed + 0)
		s.nextUpdate = next.time()
		fields.leave(next)
	}
	if hasUnknownCritical(fields.extensions(constructed + 1)) {
		s.says = saysUnknown
	}
	r.leave(fields)
	return s
}

// hasUnknownCritical is also true of extensions that cannot be read.
func hasUnknownCritical(list reader) bool {
	for list.more() {
		switch ext := list.extension(); string(ext.id) {
		case oidOCSPNonce, oidOCSPCRLID, oidOCSPArchiveCutoff, oidOCSPExtendedRevoke, oidInvalidityDate, oidHoldInstruction:
		default:
			if ext.critical {
				return true
			}
		}
	}
	return !list.done()
}

// Len returns the number of statuses.
func (resp *Response) Len() int { return len(resp.statuses) }

// Digest returns the hash of Raw.
func (resp *Response) Digest() formats.Digest { return resp.digest }

var errResponderFailed = errors.New("the OCSP responder reported an error")

// Err returns the error that the responder reported, or nil.
func (resp *Response) Err() error {
	if resp.code == 0 {
		return nil
	}
	names := [...]string{1: "malformedRequest", 2: "internalError", 3: "tryLater", 5: "sigRequired", 6: "unauthorized"}
	if resp.code < len(names) && names[resp.code] != "" {
		return fmt.Errorf("%w: %s", errResponderFailed, names[resp.code])
	}
	return fmt.Errorf("%w: status %d", errResponderFailed, resp.code)
}

// describe names the response in a message.
func (resp *Response) describe() string {
	if len(resp.statuses) == 1 {
		return fmt.Sprintf("OCSP response for serial %x dated %s", resp.statuses[0].serial, stamp(resp.signedAt))
	}
	return fmt.Sprintf("OCSP response for %d certificates dated %s", len(resp.statuses), stamp(resp.signedAt))
}
