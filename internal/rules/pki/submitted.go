package pki

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// These are the questions about a CRL or response that comes alone, from anyone.

// Usable reports whether all of c can be understood.
func (c *CRL) Usable() bool { return c.defect == "" }

// Follows reports whether c is a later CRL of the same scope as old, and names the same key.
func (c *CRL) Follows(old *CRL) bool {
	later := cmp.Or(c.ThisUpdate.Compare(old.ThisUpdate), compareNumbers(c.number, old.number)) > 0
	return later && c.SameScope(old) && bytes.Equal(c.authorityKeyID, old.authorityKeyID)
}

// Repeats reports whether c, if the same key signed both, leaves nothing to be learnt
// from old: it replaces old, lasts as long, and has each of its final revocations
// for the same reason.
func (c *CRL) Repeats(old *CRL) bool {
	switch {
	case !c.SameScope(old), c.IsDelta(), c.indirect, !c.Usable():
		return false
	case !c.ThisUpdate.After(old.ThisUpdate), compareNumbers(c.number, old.number) < 0:
		return false
	case !c.FreshAt(FreshUntil(old.ThisUpdate, old.NextUpdate)):
		return false
	}
	name, reasons := c.Issuer.Digest(), make(map[string]uint8, c.count)
	for e := range c.entries(name) {
		reasons[string(e.serial)] = e.reason
	}
	for e := range old.entries(name) {
		if reason, ok := reasons[string(e.serial)]; wordFor(e.reason) == saysRevoked && (!ok || reason != e.reason) {
			return false
		}
	}
	return true
}

// Concerns reports whether the response has a status for a certificate of the key
// in a SubjectPublicKeyInfo.
func (resp *Response) Concerns(spki []byte) bool {
	_, bits := splitKey(spki)
	return slices.ContainsFunc(resp.statuses, func(s status) bool { return s.id.hash != 0 && s.id.key == string(sum(s.id.hash, bits)) })
}

// FreshUntil returns the last time at which any of the response's statuses is fresh.
func (resp *Response) FreshUntil() (until time.Time) {
	for _, s := range resp.statuses {
		if t := FreshUntil(s.thisUpdate, s.nextUpdate); t.After(until) {
			until = t
		}
	}
	return until
}

// SpeaksFor reports whether v's fresh CRLs speak, for all reasons, of each certificate
// under a name that c does. If c is nil, that is each end-entity certificate.
func (v *Verdict) SpeaksFor(name formats.Digest, c *CRL) bool {
	wanted := formats.Scope{Name: name, OnlyUsers: true}
	if c != nil {
		wanted = c.scope(name)
	}
	var reasons formats.Reasons
	for _, s := range v.Scopes {
		// A disclosed set says nothing of a certificate that names its own CRL.
		if includes(s, wanted) && (!s.Disclosed || len(wanted.Points) == 0) {
			reasons |= s.Reasons
		}
	}
	return reasons&formats.AllReasons == formats.AllReasons
}
