// Package loose says what a format must tell about a loose file, which is a filter
// outside any release, for "limelite filter" to query and inspect it.
package loose

import "github.com/limelite-pki/limelite/filter"

// A File is a parsed filter, delta or stash.
type File struct {
	Filter filter.Filter

	// Ask gives the file's verdict on a certificate. With no timestamps it skips
	// the test of coverage.
	Ask func(issuer filter.Issuer, serial []byte, timestamps []Timestamp) Verdict

	// Describe tells what the file alone can.
	Describe func() Description
}

// A Timestamp is the log and the time of one of a certificate's embedded SCTs.
type Timestamp struct {
	Log    [32]byte
	Millis uint64
}

// A Verdict is what one file says about a certificate. That of several files is
// the greatest of theirs.
type Verdict int

// The verdicts.
const (
	Silent      Verdict = iota // the file lists revocations only, and not this one
	NotCovered                 // no timestamp lies in the file's coverage
	NotEnrolled                // the file does not have the issuer
	Good
	Revoked
)

// Plain returns the File of a filter that has neither coverage nor a list of
// issuers. Its verdict on every key that f does not hold is otherwise.
func Plain(f filter.Filter, otherwise Verdict, describe func() Description) File {
	ask := func(issuer filter.Issuer, serial []byte, _ []Timestamp) Verdict {
		if f.Revoked(issuer, serial) {
			return Revoked
		}
		return otherwise
	}
	return File{Filter: f, Ask: ask, Describe: describe}
}
