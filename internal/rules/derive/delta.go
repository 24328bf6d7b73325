package derive

import (
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A client with a layered format asks its filters from the newest to the
// oldest. It stops with "revoked" at one that says so, and with "not revoked"
// at a release that lifts the serial or before one that did not cover the
// certificate. The two functions here make that agree with the full filter.

// fresh reports whether a delta must carry r, a revocation of its channel. It
// may leave r out only if the base both revoked and covered the certificate,
// since then a client's walk goes on, and by induction ends in "revoked".
func (s *survey) fresh(r pki.Revocation, carries func(uint8) bool) bool {
	carried := slices.ContainsFunc(s.base.Revocations(r.Serial), func(old pki.Revocation) bool {
		return old.Name == r.Name && carries(old.Reason)
	})
	if !carried {
		return true
	}
	now, base := s.Manifest, s.base.Manifest
	if !base.CT {
		return false // the base's list made sure: see survey.lists
	}
	// Coverage by CT may reach a certificate long after it is revoked.
	if !now.CT || now.CTAfter < base.CTAfter || !now.Declared.IsZero() || !base.Declared.IsZero() {
		return true
	}
	if p := s.placesOf(r.Serial); p != 0 {
		return p&(inNewlyCovered|inNew) != 0
	}
	// No log has shown this certificate. If one promised to, it did so before the revocation.
	return slices.ContainsFunc(s.gained, func(span filter.Interval) bool {
		return r.Date().IsZero() || int64(span.Low) <= r.Date().Add(s.Rules.Backdating).UnixMilli()
	})
}

// lifted returns the serials of the universe that are not revoked in a channel,
// though an older filter may say that they are.
func (s *survey) lifted(carries func(uint8) bool) []formats.Serial {
	if s.base == nil {
		return nil
	}
	serials := slices.Clone(s.arrivals)
	for _, r := range s.base.Revoked {
		if carries(r.Reason) && (s.placesOf(r.Serial) != 0 || len(s.Revocations(r.Serial)) > 0) {
			serials = append(serials, r.Serial)
		}
	}
	serials = slices.DeleteFunc(serials, func(serial formats.Serial) bool { return s.Revokes(serial, carries) })
	slices.Sort(serials)
	return slices.Compact(serials)
}
