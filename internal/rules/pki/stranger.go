package pki

import (
	"bytes"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// These tell whether a CRL or response from a stranger could do harm.

// Attached returns the number of certificates in the response's unsigned list.
func (resp *Response) Attached() int { return len(resp.certificates) }

// DeniesIssuance reports whether a status has the form that RFC 6960, section 2.2,
// gives to a serial that was never issued.
func (resp *Response) DeniesIssuance() bool {
	return slices.ContainsFunc(resp.statuses, func(s status) bool { return s.reason == ReasonHold && s.revokedAt.Unix() == 0 })
}

// Continues reports whether c can join the CRLs in held without starting a series
// that somebody must then keep fresh. The first full CRL of a name counts too.
func (c *CRL) Continues(held []*CRL) bool {
	held = c.namesakes(held)
	if len(held) == 0 {
		return !c.IsDelta() && len(c.points.digests()) == 0 && c.reasons == formats.AllReasons && !c.onlyUsers && !c.onlyCAs && !c.onlyAttributes
	}
	return slices.ContainsFunc(held, func(h *CRL) bool { return h.SameScope(c) && !h.overtaken(held) })
}

// AddsTo reports whether c lists a certificate that no current CRL in held lists for
// the same reason. It checks no signature.
func (c *CRL) AddsTo(held []*CRL) bool {
	if c.indirect {
		return c.count > 0
	}
	name, news := c.Issuer.Digest(), map[string]uint8{}
	for e := range c.entries(name) {
		if e.reason != reasonRemove {
			news[string(e.serial)] = e.reason
		}
	}
	held = c.namesakes(held)
	for _, h := range held {
		if len(news) == 0 || !h.Usable() || h.overtaken(held) {
			continue
		}
		for e := range h.entries(name) {
			if reason, ok := news[string(e.serial)]; ok && reason == e.reason {
				delete(news, string(e.serial))
			}
		}
	}
	return len(news) > 0
}

func (c *CRL) namesakes(crls []*CRL) []*CRL {
	return slices.DeleteFunc(slices.Clone(crls), func(d *CRL) bool { return !bytes.Equal(d.Issuer, c.Issuer) })
}

// overtaken reports whether one of c's namesakes is a later CRL of its series, or a
// later base of a delta.
func (c *CRL) overtaken(namesakes []*CRL) bool {
	return slices.ContainsFunc(namesakes, func(d *CRL) bool {
		rebased := c.IsDelta() && !d.IsDelta() && d.ThisUpdate.After(c.ThisUpdate)
		return d.Follows(c) || rebased && compareScopes(d.scope(formats.Digest{}), c.scope(formats.Digest{})) == 0
	})
}
