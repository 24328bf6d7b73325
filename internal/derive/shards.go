package derive

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"math/bits"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
)

// Shards reads shards into buffers that it reuses. It is safe for concurrent use.
type Shards struct {
	Blobs public.Blobs

	// A sync.Pool would drop buffers at collections, and fresh memory is slow.
	mu   sync.Mutex
	idle [][]byte
}

// take returns a buffer, never nil, that is the caller's until release.
func (s *Shards) take() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) == 0 {
		return []byte{}
	}
	buf := s.idle[len(s.idle)-1]
	s.idle = s.idle[:len(s.idle)-1]
	return buf
}

func (s *Shards) release(buf []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = append(s.idle, buf)
}

// Read calls use with one of an issuer's shards, which is valid until use returns.
func (s *Shards) Read(ctx context.Context, issuer formats.Issuer, ref formats.ShardRef, use func(*formats.Shard) error) error {
	if ref.Ref.Size > formats.MaxShardSize {
		return &public.MalformedError{Ref: ref.Ref, Err: errors.New("it is too large for a shard")}
	}
	data, err := s.Blobs.Blob(ctx, ref.Ref, s.take())
	if err != nil {
		return err
	}
	defer s.release(data)
	shard, err := formats.ParseShard(data)
	if err == nil && (shard.Issuer != issuer || uint64(shard.Len()) != ref.Count) {
		err = errors.New("it is not the shard that its manifest describes")
	}
	if err != nil {
		return &public.MalformedError{Ref: ref.Ref, Err: err}
	}
	return use(shard)
}

// Unexpired reports which of the serials the manifest's shards hold with an
// expiry that is not before at.
func (s *Shards) Unexpired(ctx context.Context, m *formats.Manifest, at time.Time, serials []formats.Serial) (map[formats.Serial]bool, error) {
	found := map[formats.Serial]bool{}
	if len(serials) == 0 {
		return found, nil
	}
	wanted := newSerialSet(serials)
	for _, ref := range m.Shards {
		err := s.Read(ctx, m.Issuer, ref, func(shard *formats.Shard) error {
			for _, n := range wanted.among(shard.Unexpired(at)) {
				found[wanted.serials[n]] = true
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// A serialSet numbers a few serials, to be found among very many. A Bloom filter
// in front of the table turns nearly all others away for one multiplication.
type serialSet struct {
	serials []formats.Serial // a serial's number is that of its first place here
	bloom   bloom

	// slots is an open-addressed table of numbers plus one, a fifth the size of a
	// map. The seed decides places in it and nothing else.
	slots []int32
	seed  maphash.Seed
}

// newSerialSet keeps serials.
func newSerialSet(serials []formats.Serial) *serialSet {
	s := &serialSet{serials, make(bloom, len(serials)/2+1), make([]int32, 2*len(serials)+1), maphash.MakeSeed()}
	for n, serial := range serials {
		if slot := s.slot([]byte(serial)); *slot == 0 {
			*slot = int32(n + 1)
			word, mask := s.bloom.locate(tailOf([]byte(serial)))
			*word |= mask
		}
	}
	return s
}

// slot returns the slot that holds a serial, or else the one that would.
func (s *serialSet) slot(serial []byte) *int32 {
	i, _ := bits.Mul64(maphash.Bytes(s.seed, serial), uint64(len(s.slots)))
	for s.slots[i] != 0 && string(s.serials[s.slots[i]-1]) != string(serial) {
		if i++; i == uint64(len(s.slots)) {
			i = 0
		}
	}
	return &s.slots[i]
}

// number returns a serial's number, or -1.
func (s *serialSet) number(serial []byte) int32 { return *s.slot(serial) - 1 }

// among returns the number of each of serials that is in the set.
func (s *serialSet) among(serials filter.Serials) (found []int32) {
	for {
		var serial []byte
		if serial, serials = s.bloom.next(serials); serial == nil {
			return found
		}
		if n := s.number(serial); n >= 0 {
			found = append(found, n)
		}
	}
}

// A bloom is a Bloom filter that has three bits of one word for each serial.
type bloom []uint64

func (b bloom) locate(tail uint64) (word *uint64, mask uint64) {
	hi, lo := bits.Mul64(tail, 0x9e3779b97f4a7c15)
	h := hi ^ lo
	return &b[(h>>32)*uint64(len(b))>>32], 1<<(h&63) | 1<<(h>>6&63) | 1<<(h>>12&63)
}

// next returns the first of serials that b may hold, or nil, and those after it.
// Its loop calls nothing, and so runs in registers.
func (b bloom) next(serials filter.Serials) (serial []byte, rest filter.Serials) {
	for at := 0; at < len(serials); {
		end := at + 1 + int(serials[at])
		if word, mask := b.locate(tailOf(serials[at+1 : end])); *word&mask == mask {
			return serials[at+1 : end], serials[end:]
		}
		at = end
	}
	return nil, nil
}

// tailOf returns the last eight bytes of a serial, where a CA's serials differ.
func tailOf(serial []byte) (tail uint64) {
	if len(serial) >= 8 {
		return binary.BigEndian.Uint64(serial[len(serial)-8:])
	}
	for _, b := range serial {
		tail = tail<<8 | uint64(b)
	}
	return tail
}
