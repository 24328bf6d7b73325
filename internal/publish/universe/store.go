// Package universe adds the entries of CT logs to the shards of a release.
//
// It keeps one contract, on which deltas rest: for each timestamp under which a
// followed log holds an unexpired certificate, the issuer has a shard dated by CT
// that holds the serial, with an expiry no earlier, and whose span contains the
// timestamp. Within that it writes little, and keeps the shards few and the
// recent ones narrow. Shards of other datings are left alone.
//
// The same entries, in the same order, give the same shards.
package universe

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/sources/ct"
)

// An Entry is a precertificate that a log holds.
type Entry = ct.Entry

const (
	bufferSize   = 64 << 20 // bytes of sightings held before some are written
	sightingSize = 48       // bytes that one takes, besides its serial

	never = 253402300799 // the last second that a manifest can hold
)

// A sighting is a certificate under one timestamp, in seconds.
type sighting struct {
	formats.ShardEntry
	second int64
	prefix uint64 // of the serial, which orders most pairs without a miss in the cache
}

func prefixOf[S formats.Serial | []byte](serial S) uint64 {
	var b [8]byte
	copy(b[:], serial)
	return binary.BigEndian.Uint64(b[:])
}

// A Store grows the universe for one release. It is not safe for concurrent use.
// After an error, the manifests must be thrown away.
type Store struct {
	shards    derive.Shards
	put       func([]byte) (formats.Ref, error)
	at        time.Time
	manifests map[formats.Issuer]*formats.Manifest

	waiting  map[formats.Issuer][]sighting
	buffered int // bytes in waiting
	limit    int
	skipped  map[formats.Issuer]uint64

	serialBytes, written int64
}

// New returns a store for the release of the given time. It replaces the Shards
// of the manifests, and does not write to the slices that they had.
//
// Put stores a shard, which must then be readable through blobs. In a long run a
// shard may be merged away before Close returns: the manifests say which count.
func New(blobs blob.Getter, put func([]byte) (formats.Ref, error), at time.Time, manifests map[formats.Issuer]*formats.Manifest) *Store {
	for _, m := range manifests {
		m.Shards = slices.Clone(m.Shards)
	}
	return &Store{
		shards: derive.Shards{Blobs: blobs}, put: put, at: at.Truncate(time.Second).UTC(), manifests: manifests,
		waiting: map[formats.Issuer][]sighting{}, limit: bufferSize, skipped: map[formats.Issuer]uint64{},
	}
}

// Add adds an entry, unless it has expired or its issuer has no manifest.
func (s *Store) Add(ctx context.Context, e Entry) error {
	switch {
	case len(e.Serial) == 0 || len(e.Serial) > filter.MaxSerial:
		return fmt.Errorf("issuer %s: a serial has %d bytes, not 1 to %d", e.Issuer, len(e.Serial), filter.MaxSerial)
	case e.Expiry < s.at.Unix():
		return nil
	case s.manifests[e.Issuer] == nil:
		s.skipped[e.Issuer] = max(s.skipped[e.Issuer], e.Millis)
		return nil
	}
	entry := formats.ShardEntry{Serial: e.Serial, Expiry: min(e.Expiry, never)}
	s.waiting[e.Issuer] = append(s.waiting[e.Issuer], sighting{entry, int64(min(e.Millis/1000, never)), prefixOf(e.Serial)})
	if s.buffered += sightingSize + len(e.Serial); s.buffered > s.limit {
		return s.drain(ctx, s.limit/2)
	}
	return nil
}

// Close writes the entries that are left, and compacts. Only then do the
// manifests hold all that was added.
func (s *Store) Close(ctx context.Context) error {
	if err := s.drain(ctx, 0); err != nil {
		return err
	}
	return s.compact(ctx)
}

// Skipped returns, for each issuer without a manifest, the greatest timestamp of
// its unexpired entries.
func (s *Store) Skipped() map[formats.Issuer]uint64 { return maps.Clone(s.skipped) }

// drain writes sightings until no more than keep bytes wait. It takes the busiest
// issuers first, so the others go on filling their shards.
func (s *Store) drain(ctx context.Context, keep int) error {
	issuers := slices.SortedFunc(maps.Keys(s.waiting), func(a, b formats.Issuer) int {
		return cmp.Or(cmp.Compare(len(s.waiting[b]), len(s.waiting[a])), a.Compare(b))
	})
	for _, issuer := range issuers {
		if err := ctx.Err(); err != nil || s.buffered <= keep {
			return err
		}
		sightings := s.waiting[issuer]
		delete(s.waiting, issuer)
		for _, x := range sightings {
			s.buffered -= sightingSize + len(x.Serial)
		}
		if err := s.absorb(ctx, s.manifests[issuer], sightings); err != nil {
			return fmt.Errorf("adding CT entries of issuer %s: %w", issuer, err)
		}
	}
	return nil
}

// write stores a shard, and returns its description.
func (s *Store) write(issuer formats.Issuer, entries []formats.ShardEntry, first, last int64) (formats.ShardRef, error) {
	data, err := formats.MarshalShard(issuer, entries)
	if err != nil {
		return formats.ShardRef{}, err
	}
	s.written += int64(len(data))
	ref, err := s.put(data)
	latest := slices.MaxFunc(entries, func(a, b formats.ShardEntry) int { return cmp.Compare(a.Expiry, b.Expiry) })
	return formats.ShardRef{
		Ref: ref, Count: uint64(len(entries)), Dating: formats.DatedByCT, Seen: s.at,
		First: timeOf(first), Last: timeOf(last), Expires: timeOf(latest.Expiry),
	}, err
}

func timeOf(second int64) time.Time { return time.Unix(second, 0).UTC() }
