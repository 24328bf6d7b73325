package formats

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/radix"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// MaxShardEntries bounds a shard, so that a reader can hold one whole.
const MaxShardEntries = 1 << 17

// A ShardEntry is a certificate of the universe.
type ShardEntry struct {
	Serial Serial
	Expiry int64 // notAfter, in seconds since the epoch
}

// A Shard is an immutable piece of one issuer's universe.
//
//	limelite/shard/v1 LF
//	issuer      32 bytes
//	earliest    u64: the earliest expiry
//	expiries    list of u32: seconds after the earliest, one for each serial
//	serials     to the end, in order and none twice: u8 length, that many bytes
//
// The serials lie together so that a build hashes them in place.
type Shard struct {
	Issuer   Issuer
	earliest int64
	expiries []byte
	serials  filter.Serials
}

// MarshalShard encodes between 1 and MaxShardEntries entries, in any order,
// whose serials differ and whose expiries lie within 136 years of one another.
func MarshalShard(issuer Issuer, entries []ShardEntry) ([]byte, error) {
	if len(entries) == 0 || len(entries) > MaxShardEntries {
		return nil, errors.New("a shard is empty or too large")
	}
	entries = slices.Clone(entries)
	slices.SortFunc(entries, func(a, b ShardEntry) int { return strings.Compare(string(a.Serial), string(b.Serial)) })
	earliest, size := entries[0].Expiry, 0
	for _, e := range entries {
		earliest, size = min(earliest, e.Expiry), size+1+len(e.Serial)
	}
	out := wire.AppendHash([]byte(header("shard")), issuer)
	out = wire.AppendCount(binary.BigEndian.AppendUint64(out, uint64(earliest)), len(entries))
	out = slices.Grow(out, 4*len(entries)+size)
	for i, e := range entries {
		if earliest < 0 || e.Expiry-earliest > math.MaxUint32 || len(e.Serial) == 0 || len(e.Serial) > filter.MaxSerial ||
			i > 0 && e.Serial == entries[i-1].Serial {
			return nil, errors.New("serial " + e.Serial.String() + " does not fit its shard")
		}
		out = binary.BigEndian.AppendUint32(out, uint32(e.Expiry-earliest))
	}
	for _, e := range entries {
		out = append(append(out, byte(len(e.Serial))), e.Serial...)
	}
	return out, nil
}

// ParseShard decodes a shard. The result keeps data.
func ParseShard(data []byte) (*Shard, error) {
	d := wire.NewDecoder(data, "shard")
	s := &Shard{Issuer: d.Hash(), earliest: int64(d.Uint(8))}
	n := d.Uint(4)
	d.Require(n > 0 && n <= MaxShardEntries, "the list of serials is empty or too large")
	d.Require(s.earliest >= 0 && s.earliest < 1<<62, "the earliest expiry is out of range")
	s.expiries = d.Take(4 * n)
	s.serials = d.Rest
	n, d.Rest = skipSerials(d.Rest, n)
	d.Require(n == 0, "the serials are cut short or out of order")
	if err := d.Close(); err != nil {
		return nil, err
	}
	return s, nil
}

// skipSerials passes over n ascending serials. It stops early at one that is
// empty, cut short or out of order, and returns how many are left.
func skipSerials(data []byte, n uint64) (left uint64, rest []byte) {
	var lastHead uint64
	last, at := 0, 0 // where the last serial and the next one have their lengths
	for ; n > 0 && at < len(data); n-- {
		end := at + 1 + int(data[at])
		if end > len(data) || end == at+1 {
			break
		}
		head := radix.Head(data[at+1 : end])
		if head <= lastHead && at > 0 && bytes.Compare(data[last+1:at], data[at+1:end]) >= 0 {
			break
		}
		lastHead, last, at = head, at, end
	}
	return n, data[at:]
}

// Len returns the number of entries.
func (s *Shard) Len() int { return len(s.expiries) / 4 }

// All yields each serial with its expiry.
func (s *Shard) All() iter.Seq2[[]byte, int64] {
	return func(yield func([]byte, int64) bool) {
		expiries := s.expiries
		for serial := range s.serials.All() {
			if !yield(serial, s.earliest+int64(binary.BigEndian.Uint32(expiries))) {
				return
			}
			expiries = expiries[4:]
		}
	}
}

// Unexpired returns the serials whose expiry is not before t.
func (s *Shard) Unexpired(t time.Time) filter.Serials {
	now := t.Unix()
	if s.earliest >= now {
		return s.serials
	}
	out := make(filter.Serials, 0, len(s.serials))
	for serial, expiry := range s.All() {
		if expiry >= now {
			out = out.Append(serial)
		}
	}
	return out
}
