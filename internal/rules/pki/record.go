package pki

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// A record is what all sources together say of one certificate.
type record struct {
	serial formats.Serial
	name   formats.Digest
	claims []claim // the newest first
	aside  bool    // the claims are those of another signer, and the responses that could lift its holds

	winner *claim   // the revocation or hold that stands, if any
	holds  []*claim // the holds in current CRLs and in responses, lifted or not
	lift   *claim   // the newest proof that earlier holds have ended
	status *claim   // the newest OCSP status
	doubt  *claim   // the newest listing on an unusable CRL
}

// resolve fills r from the claims about one certificate.
func (r *record) resolve(claims []claim) {
	*r = record{serial: claims[0].serial, name: claims[0].from.scope.Name, claims: claims, holds: r.holds[:0]}
	for i := range claims {
		c := &claims[i]
		if c.from.crl == nil && (r.status == nil || c.moreCautious(r.status)) {
			r.status = c
		}
		switch {
		case c.says == saysRevoked:
			if r.winner == nil || c.from.current() && !r.winner.from.current() {
				r.winner = c
			}
		case c.says == saysUnknown:
			if c.from.crl != nil && r.doubt == nil {
				r.doubt = c
			}
		case c.says == saysGood, c.from.replaced(), c.from.retired:
			// A hold on a replaced CRL places the certificate in that scope,
			// so the current CRL either repeats the hold or has lifted it.
			if r.lift == nil {
				r.lift = c
			}
		case !r.removedBy(c.from.delta):
			r.holds = append(r.holds, c)
		}
	}
	if r.winner == nil {
		r.winner = r.standingHold()
	}
}

// moreCautious breaks a tie between two statuses of the same moment.
func (c *claim) moreCautious(other *claim) bool {
	if !c.from.thisUpdate.Equal(other.from.thisUpdate) {
		return false
	}
	return other.says == saysGood && (c.says != saysGood || c.from.fresh && !other.from.fresh)
}

// removedBy reports whether the delta lists the certificate as removeFromCRL.
func (r *record) removedBy(delta *source) bool {
	return delta != nil && slices.ContainsFunc(r.claims, func(c claim) bool { return c.from == delta && c.says == saysGood })
}

// standingHold returns the hold that nothing newer lifts, if any. Only the
// latest holds matter: whatever lifts them lifts the earlier ones too.
func (r *record) standingHold() *claim {
	if len(r.holds) == 0 {
		return nil
	}
	latest := slices.MaxFunc(r.holds, func(a, b *claim) int { return a.from.asOf.Compare(b.from.asOf) }).from.asOf
	if r.lift != nil && r.lift.from.thisUpdate.After(latest) {
		return nil
	}
	for _, h := range r.holds {
		if h.from.asOf.Equal(latest) && !h.from.outlived {
			return h
		}
	}
	return nil
}

// final reports whether the certificate is revoked for good.
func (r *record) final() bool { return r.winner != nil && r.winner.says == saysRevoked }

// vouched reports whether OCSP shows the certificate to be good.
func (r *record) vouched() bool {
	return !r.aside && r.winner == nil && r.status != nil && r.status.says == saysGood && r.status.from.fresh &&
		(r.doubt == nil || r.status.from.thisUpdate.After(r.doubt.from.thisUpdate))
}

// gap returns why the certificate's OCSP status settles nothing, or "".
func (r *record) gap() formats.GapCode {
	switch {
	case r.aside || r.winner != nil || r.status == nil:
	case r.status.says == saysUnknown:
		return GapOCSPUnknown
	case r.status.says == saysGood && !r.status.from.fresh:
		return GapStaleOCSP
	}
	return ""
}
