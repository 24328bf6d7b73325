package ocsp

import (
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// Due returns a test of whether a serial needs asking about at time at, if the
// next release is at until. It believes held, so those must have been judged
// valid for the issuer.
//
// A serial that is revoked for good is never due. Any other is, unless its
// newest status is good or a hold and stays fresh past until. An unknown status
// settles nothing, and may only mean that the responder was behind.
func Due(at, until time.Time, held []*pki.Response, issuer *pki.Certificate) func(formats.Serial) bool {
	type knowledge struct {
		newest         time.Time
		lasting, final bool
	}
	known := map[formats.Serial]knowledge{}
	for _, resp := range held {
		for s := range resp.Statuses(issuer) {
			if s.ThisUpdate.After(at.Add(pki.MaxSkew)) {
				continue
			}
			expires := pki.FreshUntil(s.ThisUpdate, s.NextUpdate)
			lasting := s.Known && expires.After(at) && expires.After(until) && !resp.SignerExpiresBy(until)
			k, ok := known[s.Serial]
			if !ok || s.ThisUpdate.After(k.newest) {
				k.newest, k.lasting = s.ThisUpdate, lasting
			} else if s.ThisUpdate.Equal(k.newest) {
				k.lasting = k.lasting && lasting
			}
			k.final = k.final || s.Final
			known[s.Serial] = k
		}
	}
	return func(serial formats.Serial) bool {
		k := known[serial]
		return !k.final && !k.lasting
	}
}
