// Package clubcard builds and reads clubcards, the filters of Mozilla's CRLite.
//
// A clubcard has a block for each issuer, and a block encodes a set of members:
// the revoked keys or, if it is inverted, the good ones. The SHA-256 of a key
// is read as a linear equation over GF(2) in 256 adjacent bits of a column.
// Each of a block's approximate columns gives 0 for every member and a coin
// toss for any other key, so rank columns let one key in 2^rank through. One
// exact column tells those survivors from the members, at a bit for each.
//
// [Format] builds a clubcard. Unlike Mozilla's, these builds are reproducible:
// docs/spec/filters.md fixes every byte.
//
// [Parse] reads any of version 3 or 4, Mozilla's included. Ask the full filter
// and each delta since with [Filter.Status], and take the greatest answer.
//
// A program that hands clubcards on to other readers can change their version
// with [Filter.MarshalV3] and [Filter.MarshalV4], and withhold issuers or
// coverage with [Filter.Narrow]. [Filter.Blocks] tells where the bytes go.
package clubcard

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// Format is the clubcard as a [filter.Format]. It writes version 4.
type Format struct{}

// Name returns "clubcard".
func (Format) Name() string { return "clubcard" }

// Layered returns true: a delta is a clubcard of the fresh revocations.
func (Format) Layered() bool { return true }

// Build returns the clubcard of u. If base is not nil, whatever it holds, Build
// also returns the clubcard of each block's Fresh keys over the same universe,
// and that delta packed without its issuers.
//
// It reads each part once, for the build and the check together. A block that
// has no Count, is mostly revoked or repeats its serials many times costs a
// further pass or two, and so does a Count that is far too low.
func (Format) Build(ctx context.Context, u *filter.Universe, base []byte) (filter.Built, error) {
	return build(ctx, u, base != nil, lanes.Best())
}

// Open is [Parse].
func (Format) Open(data []byte) (filter.Filter, error) {
	f, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Expand restores a delta from its packed form and its issuers.
func (Format) Expand(_, download []byte, issuers []filter.Issuer) ([]byte, error) {
	return unpack(download, issuers)
}
