package formats

// A Scope is a set of an issuer's certificates for which a release has a
// fresh, complete CRL. A client tests its own certificate against it, as in
// RFC 5280, section 6.3.3.
//
// Names appear as digests of a normal form, so that equal names in different
// spellings have one digest.
type Scope struct {
	Name      Digest   // the issuer name in the certificates
	CRLIssuer Digest   // the name that signed an indirect CRL, if it is another; else zero
	Points    []Digest // the names of the issuing distribution point, in order; none for every point
	OnlyUsers bool     // only certificates that are not CAs
	OnlyCAs   bool     // only CA certificates
	Reasons   Reasons  // the reasons that the CRL speaks of

	// Anchored is set when the CRL's signer counts only through the issuer's
	// anchors. A verifier that lacks one of them ignores the scope.
	Anchored bool

	// Disclosed is set for the union of a complete, disclosed set of shards. It
	// speaks only of certificates that name no CRL URL of their own.
	Disclosed bool
}

// Reasons is a set of RFC 5280 ReasonFlags: bit i of the BIT STRING is 1<<i.
type Reasons uint16

// AllReasons holds keyCompromise (1) to aACompromise (8).
const AllReasons Reasons = 0x1fe
