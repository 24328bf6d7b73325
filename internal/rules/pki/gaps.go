package pki

import "github.com/limelite-pki/limelite/formats"

// The codes of the gaps in a [Verdict].
const (
	GapNoCRL            formats.GapCode = "no-crl"
	GapStaleCRL         formats.GapCode = "stale-crl"
	GapUnusableCRL      formats.GapCode = "unusable-crl"
	GapDeltaWithoutBase formats.GapCode = "delta-without-base"
	GapReasonsMissing   formats.GapCode = "reasons-missing"
	GapStaleOCSP        formats.GapCode = "stale-ocsp"
	GapOCSPUnknown      formats.GapCode = "ocsp-unknown"
)

// GapDisputed is the code of a gap that a publisher's disputes make.
const GapDisputed formats.GapCode = "disputed"

// The codes of a [Rejection].
const (
	GapNoIssuer             formats.GapCode = "no-issuer"
	GapUntrustedIssuer      formats.GapCode = "untrusted-issuer"
	GapBadSignature         formats.GapCode = "bad-signature"
	GapUnsupportedAlgorithm formats.GapCode = "unsupported-algorithm"
	GapUnauthorizedSigner   formats.GapCode = "unauthorized-signer"
	GapRevokedSigner        formats.GapCode = "revoked-signer"
	GapFutureInput          formats.GapCode = "future-input"
	GapOCSPError            formats.GapCode = "ocsp-error"
)

// Remedy says what would close a gap. It returns "" for a code from elsewhere.
func Remedy(code formats.GapCode) string {
	switch code {
	case GapNoCRL:
		return "supply the issuer's CRL, or an OCSP response for each certificate"
	case GapStaleCRL:
		return "supply a newer CRL"
	case GapUnusableCRL:
		return "have the CA issue a newer CRL without the defect"
	case GapDeltaWithoutBase:
		return "supply the complete CRL that the delta builds on, or a newer one"
	case GapReasonsMissing:
		return "supply the CRLs for the other reasons"
	case GapStaleOCSP:
		return "supply newer OCSP responses, or a CRL"
	case GapOCSPUnknown:
		return "supply a CRL, or ask the CA why its responder gives no status"
	case GapDisputed:
		return "supply a usable CRL or OCSP response that is as new as that input, or the same one when its time has come"
	case GapNoIssuer:
		return "supply the certificate of the CA that issued it"
	case GapUntrustedIssuer:
		return "supply the chain from the CA to a trust root, or add its root to the config"
	case GapBadSignature:
		return "supply an intact copy, or the certificate of the key that signed it"
	case GapUnsupportedAlgorithm:
		return "have the CA sign with RSA, ECDSA on a NIST curve or Ed25519, and with SHA-2; rules 2 also verify Brainpool, Ed448, ML-DSA and SHA-3"
	case GapUnauthorizedSigner:
		return "supply the signer's certificate and its chain, and for an indirect CRL a certificate that names the signer"
	case GapRevokedSigner:
		return "supply an input from a signer that is not revoked"
	case GapFutureInput:
		return "check the clocks here and at the CA, or supply it again when its time has come"
	case GapOCSPError:
		return "ask the responder again, or supply a CRL"
	}
	return ""
}
