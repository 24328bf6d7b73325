package derive

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
)

// Shards reads shards into buffers that it reuses. It is safe for concurrent use.
type Shards struct {
	Blobs blob.Getter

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
	const maxSize = 128 + formats.MaxShardEntries*(4+1+filter.MaxSerial)
	if ref.Ref.Size > maxSize {
		return &blob.MalformedError{Ref: ref.Ref, Err: fmt.Errorf("a shard of issuer %s is too large", issuer)}
	}
	data, err := s.Blobs.Blob(ctx, ref.Ref, s.take())
	if err != nil {
		return err
	}
	defer s.release(data)
	shard, err := formats.ParseShard(data)
	if err == nil && (shard.Issuer != issuer || uint64(shard.Len()) != ref.Count) {
		err = fmt.Errorf("the shard is not the one that the manifest of issuer %s describes", issuer)
	}
	if err != nil {
		return &blob.MalformedError{Ref: ref.Ref, Err: err}
	}
	return use(shard)
}

// ShardsUnder returns a manifest with only those of m's shards that have one of the
// issuer names. The zero name is that of rows and of CT entries.
func ShardsUnder(m *formats.Manifest, names ...formats.Digest) *formats.Manifest {
	other := func(ref formats.ShardRef) bool { return !slices.Contains(names, ref.Name) }
	return &formats.Manifest{Issuer: m.Issuer, Shards: slices.DeleteFunc(slices.Clone(m.Shards), other)}
}

// Unexpired reports which of the serials the manifest's shards hold with an
// expiry that is not before at.
func (s *Shards) Unexpired(ctx context.Context, m *formats.Manifest, at time.Time, serials []formats.Serial) (map[formats.Serial]bool, error) {
	found, err := s.UnexpiredInEach(ctx, []*formats.Manifest{m}, at, serials)
	if err != nil {
		return nil, err
	}
	return found[0], nil
}

// Known is like Unexpired, whatever the expiry.
func (s *Shards) Known(ctx context.Context, m *formats.Manifest, serials []formats.Serial) (map[formats.Serial]bool, error) {
	return s.Unexpired(ctx, m, time.Unix(0, 0), serials)
}

// Expired reports which of the serials the manifest's shards hold, with no expiry
// at or after at.
func (s *Shards) Expired(ctx context.Context, m *formats.Manifest, at time.Time, serials []formats.Serial) (map[formats.Serial]bool, error) {
	unexpired, err := s.Unexpired(ctx, m, at, serials)
	if err != nil {
		return nil, err
	}
	return s.Known(ctx, m, slices.DeleteFunc(slices.Clone(serials), func(serial formats.Serial) bool { return unexpired[serial] }))
}

// UnexpiredInEach is Unexpired for several manifests of one issuer. It reads the
// shards that they share only once.
func (s *Shards) UnexpiredInEach(ctx context.Context, manifests []*formats.Manifest, at time.Time, serials []formats.Serial) ([]map[formats.Serial]bool, error) {
	found := make([]map[formats.Serial]bool, len(manifests))
	wanted, hits := newSerialSet(len(serials), func(n int) formats.Serial { return serials[n] }), map[formats.Ref][]int32{}
	for i, m := range manifests {
		found[i] = map[formats.Serial]bool{}
		for _, ref := range m.Shards {
			if _, read := hits[ref.Ref]; !read && len(serials) > 0 {
				err := s.Read(ctx, m.Issuer, ref, func(shard *formats.Shard) error {
					hits[ref.Ref] = wanted.among(shard.Unexpired(at))
					return nil
				})
				if err != nil {
					return nil, err
				}
			}
			for _, n := range hits[ref.Ref] {
				found[i][serials[n]] = true
			}
		}
	}
	return found, nil
}
