// Package filter defines what Limelite's exact membership filters share.
//
// A filter is built over a universe of keys, each an issuer and a serial, and
// tells which of them are revoked. It is exact for those keys and answers at
// random for any other, so the caller must know that a key is in the universe
// before it asks.
//
// The formats are in the packages below this one. They know nothing of X.509
// or of logs. To check certificates against a publisher's releases, use package
// client instead.
//
// A publisher describes its keys as a [Universe] and gives that to
// [Format.Build], with its last full filter if it wants a delta. A reader gives
// a full filter to [Format.Open], and a delta to [Format.Expand] first.
//
// The bytes that a format builds from a given input are fixed for good, since
// auditors rebuild them.
package filter

import "context"

// A Format builds and reads one kind of filter. Open and Expand take any bytes:
// they do not panic, and allocate in proportion to what they are given.
type Format interface {
	// Name is the format's name in releases and on the command line.
	Name() string

	// Build returns the filter of u, after checking that the encoded bytes
	// answer rightly for every key. base is the full filter that the delta
	// starts from, or nil for no delta.
	//
	// The result is a pure function of base and of the sets and counts in u. The
	// CPU, the thread count, the order of serials, their repeats and their
	// division into parts decide no byte.
	//
	// Memory grows with the revocations only.
	Build(ctx context.Context, u *Universe, base []byte) (Built, error)

	// Open parses a full filter, or what Expand returned. It may keep data.
	Open(data []byte) (Filter, error)

	// Expand turns a download (Built.Packed if there is one, else Built.Delta)
	// into a filter that Open reads. issuers are those of the delta's universe,
	// in order. A layered format returns Built.Delta and ignores base; any
	// other returns Built.Full.
	Expand(base, download []byte, issuers []Issuer) ([]byte, error)

	// Layered reports whether a delta is a filter of its own, which holds each
	// block's Fresh keys and is asked beside the older filters. Otherwise a
	// delta rewrites the older filter.
	Layered() bool
}

// A Filter answers for the keys of its universe. It is safe for concurrent use.
type Filter interface {
	// Revoked reports whether the key is in the revoked set.
	Revoked(issuer Issuer, serial []byte) bool
}

// Built is the result of a build. Delta and Packed are nil without a base.
type Built struct {
	Full   []byte
	Delta  []byte
	Packed []byte // a shorter spelling of Delta, if the format has one
}

// A Universe is the input of a build.
type Universe struct {
	Blocks []Block    // in order of issuer, one for each
	Logs   []Interval // in order of log, for formats that carry coverage
}

// A Block is one issuer's share of a universe: the serials of Revoked and of
// every part.
type Block struct {
	Issuer  Issuer
	Revoked Serials // in any order
	Fresh   Serials // the subset of Revoked that a layered delta carries
	Parts   []Part

	// Count, if it is not zero, is about how many serials Parts hold, which can
	// save counting them. It is one of the build's inputs: a wrong one may cost
	// time and size, but never a right answer.
	Count uint64
}

// A Part streams some of an issuer's serials, revoked or not, by calling yield
// with batches that are valid until yield returns. It gives the same serials
// each time, and different parts run concurrently.
type Part func(ctx context.Context, yield func(Serials) error) error

// PartOf returns the part of batches that are already in memory.
func PartOf(batches ...Serials) Part {
	return func(_ context.Context, yield func(Serials) error) error {
		for _, batch := range batches {
			if err := yield(batch); err != nil {
				return err
			}
		}
		return nil
	}
}

// An Interval is the span of timestamps, in milliseconds since the epoch and
// with both ends included, for which a universe holds every certificate of one
// Certificate Transparency log.
type Interval struct {
	Log       [32]byte
	Low, High uint64
}
