// Package formats encodes and decodes everything that Limelite publishes, and the
// policy that a verifier trusts. docs/spec/formats.md has each layout, byte for byte.
//
// It does no I/O and checks no signature, so what it returns is only what the
// bytes say. To check certificates use package client, and to check a log,
// package auditor. Most programs need only [ParsePolicy] from here.
//
// Each format X has a function ParseX and, but for the policy and shards, a method
// Marshal. A file starts with its format's name and version, and a version that is
// not known gives [ErrVersion]. A parsed value marshals to the same bytes, so a
// [Ref] names a value as well as a blob. Marshal does not validate.
//
// A reader starts at the [Bundle], and follows each Ref to a blob:
//
//	Bundle
//	  Seal                      who signed, as positions in the Roster
//	  Release
//	    Issuers, Lists, Gaps    the tables that clients read
//	    Roster
//	    Filter, Lifted          for each channel; package filter opens a filter
//	    Channel.Sets            the revocations that are in no filter
//	    Inputs                  what auditors read
//	      Reading               for each CT log
//	      Manifest              for each issuer: its certificates and CRLs, and
//	        Pack, Shard         its OCSP responses and its universe
//
// Package client reads the sets, and package auditor what a manifest carries or disputes.
// Their codecs are not exported.
//
// Each of those blobs has a [Leaf] in the log. A [Cosignature] is what a cosigner
// posts, and [Evidence] what an auditor writes.
package formats
