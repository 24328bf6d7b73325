package derive

import (
	"context"
	"encoding/binary"
	"errors"
	"math/bits"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
)

// Shards reads shards into buffers that it reuses. It is safe for concurrent use.
type Shards struct {
	Blobs   public.Blobs
	buffers sync.Pool
}

// Read calls use with one of an issuer's shards, which is valid until use returns.
func (s *Shards) Read(ctx context.Context, issuer formats.Issuer, ref formats.ShardRef, use func(*formats.Shard) error) error {
	if ref.Ref.Size > formats.MaxShardSize {
		return &public.MalformedError{Ref: ref.Ref, Err: errors.New("it is too large for a shard")}
	}
	buf, ok := s.buffers.Get().(*[]byte)
	if !ok {
		buf = &[]byte{}
	}
	defer s.buffers.Put(buf)
	data, err := s.Blobs.Blob(ctx, ref.Ref, *buf)
	if err != nil {
		return err
	}
	*buf = data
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
			for serial := range shard.Unexpired(at).All() {
				if _, ok := wanted.find(serial); ok {
					found[formats.Serial(serial)] = true
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// A serialSet numbers a few serials, to be found among very many. A bitmap in
// front of the map turns nearly all others away for one multiplication.
type serialSet struct {
	index  map[formats.Serial]int32
	bitmap []uint64
	shift  uint
}

func newSerialSet(serials []formats.Serial) *serialSet {
	logBits := bits.Len(uint(len(serials))) + 6
	s := &serialSet{make(map[formats.Serial]int32, len(serials)), make([]uint64, 1<<(logBits-6)), uint(64 - logBits)}
	for _, serial := range serials {
		if _, ok := s.index[serial]; !ok {
			s.index[serial] = int32(len(s.index))
			bit := s.bit([]byte(serial))
			s.bitmap[bit/64] |= 1 << (bit % 64)
		}
	}
	return s
}

func (s *serialSet) bit(serial []byte) uint64 {
	var x uint64
	if len(serial) >= 8 {
		x = binary.BigEndian.Uint64(serial[len(serial)-8:])
	} else {
		for _, b := range serial {
			x = x<<8 | uint64(b)
		}
	}
	return x * 0x9e3779b97f4a7c15 >> s.shift
}

func (s *serialSet) find(serial []byte) (int32, bool) {
	if bit := s.bit(serial); s.bitmap[bit/64]>>(bit%64)&1 == 0 {
		return 0, false
	}
	i, ok := s.index[formats.Serial(serial)]
	return i, ok
}
