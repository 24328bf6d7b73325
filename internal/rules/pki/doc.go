// Package pki reads certificates, CRLs and OCSP responses, and decides what
// they prove.
//
// A release passes through it in three steps:
//
//   - [Gather] sorts a pool of inputs into one [Dossier] for each issuer.
//   - [Retain] trims a dossier to what the release still needs.
//   - [Judge] turns dossiers into verdicts: what is revoked, which scopes have
//     a fresh and complete CRL, which certificates OCSP vouches for, and the gaps.
//
// A certificate is revoked if its verdict lists it. Otherwise it is good if
// [Covers] accepts it or the verdict vouches for it, and else unknown.
//
// The package does no I/O and reads no clock, and no result depends on the
// order of the inputs. Parsed values point into the bytes that they came from.
// Neither may be changed afterwards, and both are safe for concurrent use.
//
// The rules are those of RFC 5280 and RFC 6960; docs/reference/inputs.md states them.
package pki

import "time"

// The sizes in bytes above which the parsers refuse their input unread.
const (
	MaxCertificateSize = 1 << 20
	MaxCRLSize         = 1 << 30
	MaxResponseSize    = 16 << 20
)

const (
	// MaxSkew is how far ahead of the release an input may be dated.
	MaxSkew = 5 * time.Minute

	// DefaultLife is how long an input without a nextUpdate stays fresh.
	DefaultLife = 3 * 24 * time.Hour

	// Grace is how long a replaced input is kept for the sake of a serial
	// whose expiry is not known.
	Grace = 7 * 24 * time.Hour
)
