package pki

import (
	"crypto"
	"iter"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// NewSerialRequest is like [NewRequest], for a certificate of which only the
// serial is known.
func NewSerialRequest(serial formats.Serial, issuer *Certificate) []byte {
	return NewRequest(&Certificate{Serial: serial}, issuer)
}

// The values of [Response.Code] that tell a client what to do next.
const (
	ResponseMalformedRequest = 1
	ResponseInternalError    = 2
	ResponseTryLater         = 3
)

// Code returns the OCSPResponseStatus, which is zero unless Err is set.
func (resp *Response) Code() int { return resp.code }

// A Status is what a response claims of one certificate. Only [Judge] decides
// whether the claim counts.
type Status struct {
	Serial     formats.Serial
	ThisUpdate time.Time
	NextUpdate time.Time // zero if absent
	Known      bool      // good, on hold or revoked
	Final      bool      // revoked, and not just on hold
}

// Statuses yields the statuses whose CertID has the name and key of issuer,
// under any hash.
func (resp *Response) Statuses(issuer *Certificate) iter.Seq[Status] {
	return func(yield func(Status) bool) {
		var own certID
		for _, s := range resp.statuses {
			if s.id.hash == crypto.Hash(0) {
				continue
			}
			if s.id.hash != own.hash {
				own = issuer.certID(s.id.hash)
			}
			if s.id == own && !yield(Status{formats.Serial(s.serial), s.thisUpdate, s.nextUpdate, s.says != saysUnknown, s.says == saysRevoked}) {
				return
			}
		}
	}
}

// SignerExpiresBy reports whether a certificate that is attached to the
// response ends at or before t. If it is the signer's, the response goes stale
// with it.
func (resp *Response) SignerExpiresBy(t time.Time) bool {
	return slices.ContainsFunc(resp.certificates, func(der []byte) bool {
		c, err := ParseCertificate(der)
		return err == nil && !c.NotAfter.After(t)
	})
}
