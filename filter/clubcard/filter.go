package clubcard

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A Filter is a parsed clubcard, full or delta. It is safe for concurrent use.
type Filter struct {
	version int
	logs    []filter.Interval // in the file's order
	blocks  []block           // in order of issuer
	approx  []column
	exact   column

	byLog    map[[32]byte]*filter.Interval
	byIssuer map[filter.Issuer]*block
}

type block struct {
	issuer     filter.Issuer
	approx     band // in each of the first rank approximate columns
	exact      band
	rank       uint8
	inverted   bool
	exceptions filter.Serials // not members, whatever the columns say
}

// A Status is what one clubcard says about a certificate. The statuses are
// ordered so that the answer of a full filter and its deltas is the greatest of
// their answers.
type Status int

// The statuses.
const (
	NotCovered  Status = iota // no timestamp lies in a covered interval
	NotEnrolled               // the issuer has no block
	Good
	Revoked
)

// String returns the name of the constant.
func (s Status) String() string {
	if s < NotCovered || s > Revoked {
		return fmt.Sprintf("Status(%d)", int(s))
	}
	return [...]string{"NotCovered", "NotEnrolled", "Good", "Revoked"}[s]
}

// A Timestamp is the log and the time of one of a certificate's embedded SCTs.
type Timestamp struct {
	Log    [32]byte
	Millis uint64
}

// Status returns the status of a certificate. A clubcard cannot tell that a
// certificate has expired and left its universe, so the caller must test that
// first.
func (f *Filter) Status(issuer filter.Issuer, serial []byte, timestamps []Timestamp) Status {
	if !slices.ContainsFunc(timestamps, f.covers) {
		return NotCovered
	}
	return f.Lookup(issuer, serial)
}

func (f *Filter) covers(t Timestamp) bool {
	in := f.byLog[t.Log]
	return in != nil && in.Low <= t.Millis && t.Millis <= in.High
}

// Lookup is Status without the test of coverage, for a caller that knows by
// other means that the key is in the universe. It does not allocate.
func (f *Filter) Lookup(issuer filter.Issuer, serial []byte) Status {
	// Hashing comes first, so that the CPU finds the block while it waits.
	digest := lanes.One(issuer[:], serial)
	b := f.byIssuer[issuer]
	if b == nil {
		return NotEnrolled
	}
	k := keyOf(&digest)
	if member := f.hit(b, &k) && !b.excepts(serial); member != b.inverted {
		return Revoked
	}
	return Good
}

// Revoked reports whether Lookup returns Revoked.
func (f *Filter) Revoked(issuer filter.Issuer, serial []byte) bool {
	return f.Lookup(issuer, serial) == Revoked
}

func (b *block) excepts(serial []byte) bool {
	for exception := range b.exceptions.All() {
		if bytes.Equal(exception, serial) {
			return true
		}
	}
	return false
}

// hit reports whether the columns call k a member of b.
func (f *Filter) hit(b *block, k *key) bool {
	return b.approx.m != 0 && b.approx.zero(k, f.approx[:b.rank]) && b.exact.zero(k, []column{f.exact})
}

// Version returns the version that f was parsed from, 3 or 4.
func (f *Filter) Version() int { return f.version }

// Logs returns the covered intervals, in the file's order.
func (f *Filter) Logs() []filter.Interval { return slices.Clone(f.logs) }
