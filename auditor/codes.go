package auditor

// A Code is the stable name of a kind of finding. Later versions may add codes.
type Code string

// Misbehaviour. All but DoubleSigned are the publisher's.
const (
	SplitView          Code = "split-view"          // two signed checkpoints conflict
	RepeatedNumber     Code = "repeated-number"     // two releases have one number
	BrokenChain        Code = "broken-chain"        // a release does not follow the one before
	BadSeal            Code = "bad-seal"            // a seal is false, or lacks its release
	DoubleSigned       Code = "double-signed"       // a cosigner signed two releases of one number
	NotLogged          Code = "not-logged"          // a release names a blob that has no leaf
	Malformed          Code = "malformed"           // a leaf or blob is not what it is said to be
	OmittedRevocation  Code = "omitted-revocation"  // a filter or delta leaves out a revocation
	FalseRevocation    Code = "false-revocation"    // it holds one that no input has
	WrongAnswer        Code = "wrong-answer"        // a client misses a revocation, or keeps one that has ended
	FalseLabel         Code = "false-label"         // a shard is described otherwise than in the base
	BadDelta           Code = "bad-delta"           // a delta or patch does not give what it should
	FalseTable         Code = "false-table"         // a table claims what the inputs do not prove
	Mismatch           Code = "mismatch"            // other bytes differ from the rebuild
	DroppedRevocation  Code = "dropped-revocation"  // the input that revokes a certificate was taken out
	DroppedCRL         Code = "dropped-crl"         // a current CRL was left out or rolled back
	DroppedCertificate Code = "dropped-certificate" // an unexpired certificate left the universe
	DroppedIssuer      Code = "dropped-issuer"      // an issuer left unannounced
	FalseHistory       Code = "false-history"       // a release carries what its base does not give
	BrokenPromise      Code = "broken-promise"      // a release answers good for what a receipt's input revokes
	MissingCertificate Code = "missing-certificate" // the universe lacks a certificate of a covered CT range
	FalseCoverage      Code = "false-coverage"      // a reading claims timestamps that its range does not have
)

// What could not be checked, or has an honest explanation too.
const (
	Unavailable      Code = "unavailable"       // a file is missing or damaged
	Unsupported      Code = "unsupported"       // it needs a newer auditor
	NoRelease        Code = "no-release"        // nothing recent is sealed
	BelowQuorum      Code = "below-quorum"      // the latest release does not meet this policy
	MissingAnchor    Code = "missing-anchor"    // inputs count through an anchor that this policy lacks
	NewerInput       Code = "newer-input"       // the auditor has a CRL or response that the release lacks
	NeedlessGap      Code = "needless-gap"      // the auditor has a CRL that would close a gap
	MissingPartition Code = "missing-partition" // partitions pass as complete without one that CCADB lists
	LostHistory      Code = "lost-history"      // a revocation, CRL or name went with a removal or a signer
)

// Notes, which are no fault of the publisher's.
const (
	VanishedSerial Code = "ca-vanished-serial" // a CA dropped an unexpired serial from its CRL
	Disagreement   Code = "ca-disagreement"    // a CA's CRL and OCSP disagree
	Removed        Code = "removed"            // a release announced an issuer's removal
	Pruned         Code = "pruned"             // blobs past the policy's retention are gone
	CTRead         Code = "ct-read"            // how much of a CT log was read again
	NotFetched     Code = "not-fetched"        // the auditor could not get a CRL for itself
	WitnessDown    Code = "witness-down"       // a witness did not say what it has seen
)
