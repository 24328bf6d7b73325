package universe

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

const epoch = 1_900_000_000

// A history is the universe over many releases.
type history struct {
	*testing.T
	blobs     blob.Staged
	manifests map[formats.Issuer]*formats.Manifest
	now       int64
	limit     int
	added     []Entry

	written, reads int
}

func newHistory(t *testing.T, issuers int) *history {
	h := &history{T: t, manifests: map[formats.Issuer]*formats.Manifest{}, now: epoch, limit: bufferSize}
	for i := range issuers {
		h.manifests[formats.Issuer{byte(i)}] = &formats.Manifest{Issuer: formats.Issuer{byte(i)}, CT: true}
	}
	return h
}

func (h *history) Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error) {
	h.reads++
	return h.blobs.Blob(ctx, ref, buf)
}

func (h *history) put(data []byte) (formats.Ref, error) {
	h.written += len(data)
	return h.blobs.Put(data), nil
}

func (h *history) first() *formats.Manifest { return h.manifests[formats.Issuer{}] }

func dropExpired(m *formats.Manifest, now int64) {
	m.Shards = slices.DeleteFunc(m.Shards, func(ref formats.ShardRef) bool { return ref.Expires.Unix() < now })
}

// release adds entries after so many seconds.
func (h *history) release(after int64, entries ...Entry) *Store {
	h.Helper()
	h.now += after
	for _, m := range h.manifests {
		dropExpired(m, h.now)
	}
	s := New(h, h.put, timeOf(h.now), h.manifests)
	s.limit = h.limit
	for _, e := range entries {
		if err := s.Add(h.Context(), e); err != nil || s.buffered > s.limit {
			h.Fatalf("%d bytes wait: %v", s.buffered, err)
		}
	}
	if err := s.Close(h.Context()); err != nil {
		h.Fatal(err)
	}
	h.added = append(h.added, entries...)
	return s
}

// check tests the package's contract, and returns how many entries the shards hold.
func (h *history) check() (stored int) {
	h.Helper()
	type key struct {
		issuer formats.Issuer
		serial formats.Serial
	}
	type place struct {
		span
		expiry int64
	}
	places := map[key][]place{}
	for issuer, m := range h.manifests {
		if _, err := formats.ParseManifest(m.Marshal()); err != nil {
			h.Fatal(err)
		}
		for _, ref := range m.Shards {
			shard, err := formats.ParseShard(h.blobs.Held(ref.Ref))
			if err != nil || shard.Issuer != issuer || uint64(shard.Len()) != ref.Count {
				h.Fatalf("%+v: %v", ref, err)
			}
			for serial, expiry := range shard.All() {
				if stored++; expiry > ref.Expires.Unix() {
					h.Fatalf("%+v holds a later expiry", ref)
				}
				if k := (key{issuer, formats.Serial(serial)}); ref.Dating == formats.DatedByCT {
					places[k] = append(places[k], place{span{ref.First.Unix(), ref.Last.Unix()}, expiry})
				}
			}
		}
	}
	for _, e := range h.added {
		holds := func(p place) bool { return p.contains(int64(e.Millis/1000)) && p.expiry >= min(e.Expiry, never) }
		if e.Expiry >= h.now && h.manifests[e.Issuer] != nil && !slices.ContainsFunc(places[key{e.Issuer, e.Serial}], holds) {
			h.Fatalf("no shard stands for %+v", e)
		}
	}
	return stored
}

// entry returns the nth certificate of an issuer, logged at the given second.
func entry(issuer byte, n int, second, expiry int64) Entry {
	serial := binary.BigEndian.AppendUint64(nil, uint64(n)*0x9e3779b97f4a7c15)
	if serial = slices.Repeat(serial, 2); n%8 == 0 {
		clear(serial[:8]) // like a counter's
	}
	return Entry{Issuer: formats.Issuer{issuer}, Serial: formats.Serial(serial), Expiry: expiry, Millis: uint64(second)*1000 + 999}
}

// TestHistory follows three logs, one of them late, with resubmissions, changed
// expiries, and a buffer that often overflows.
func TestHistory(t *testing.T) {
	t.Parallel()
	play := func() *history {
		h, rng, n := newHistory(t, 5), rand.New(rand.NewPCG(1, 2)), 0
		h.limit = 300 * 64
		var late []Entry
		for release := range 120 {
			var entries []Entry
			for range 150 {
				n++
				second := h.now + rng.Int64N(6*hour)
				e := entry(byte(rng.IntN(1+rng.IntN(6))), n, second, second+[]int64{1, 6, 47, 398}[rng.IntN(4)]*day)
				again, slow := e, e
				again.Millis, slow.Millis = e.Millis+rng.Uint64N(5000), e.Millis-rng.Uint64N(5000)
				entries, late = append(entries, e, again), append(late, slow)
			}
			for range min(5, len(h.added)) {
				e := h.added[rng.IntN(len(h.added))]
				e.Millis, e.Expiry = uint64(h.now-rng.Int64N(3*day))*1000, e.Expiry+rng.Int64N(3)-1
				entries = append(entries, e)
			}
			if release%17 == 0 {
				entries, late = append(entries, late...), nil
			}
			h.release(6*hour, entries...)
			for _, ref := range h.first().Shards {
				if ref.Last.Unix() >= h.now-settled && ref.Last.Sub(ref.First) > narrow*time.Second {
					t.Fatalf("release %d has a wide recent shard: %+v", release, ref)
				}
			}
			if release%20 == 19 {
				h.check()
			}
		}
		return h
	}
	if !reflect.DeepEqual(play().manifests, play().manifests) {
		t.Error("the same entries gave other shards")
	}
}

// TestWriteBudget measures real shards, with each certificate in three logs.
func TestWriteBudget(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	const perRelease, days = 1000, 20
	h, rng, n, worst := newHistory(t, 20), rand.New(rand.NewPCG(3, 4)), 0, 0.0
	for range days {
		h.written = 0
		for range 4 {
			var entries []Entry
			for range perRelease {
				n++
				second := h.now + rng.Int64N(6*hour)
				entries = append(entries, entry(byte(rng.IntN(1+rng.IntN(20))), n, second, second+90*day))
			}
			h.release(6*hour, slices.Repeat(entries, 3)...)
		}
		worst = max(worst, float64(h.written)/(4*perRelease*16))
	}
	shards := 0
	for _, m := range h.manifests {
		shards += len(m.Shards)
	}
	t.Logf("the worst day wrote %.2f times its new serials; %d shards are left", worst, shards)
	if stored := h.check(); worst > 3 || stored != n || shards > len(h.manifests)*4*days/2 {
		t.Errorf("want at most 3 times, under half the shards that were made, and %d entries, not %d", n, stored)
	}
}

func TestRepeats(t *testing.T) {
	h := newHistory(t, 1)
	at := func(second int64) Entry { return entry(0, 1, second, epoch+90*day) }
	h.release(0, at(epoch))
	before := h.first().Shards
	h.written = 0
	if h.release(6*hour, at(epoch+hour), at(epoch-60)); h.check() != 1 || h.written > 0 {
		t.Errorf("a near repeat was written: %+v", h.first().Shards)
	}
	if before[0].Last.Unix() != epoch {
		t.Error("the previous release's slice was changed")
	}
	h.reads = 0
	if h.release(day, at(epoch+day)); h.reads > 0 || h.check() != 2 || h.first().Shards[0].Last.Unix() != epoch+hour {
		t.Errorf("a far repeat made %d reads, and %+v", h.reads, h.first().Shards)
	}
}

func TestTrickleOfRepeatsDragsNoShard(t *testing.T) {
	h := newHistory(t, 1)
	for range 100 {
		h.release(3*hour, entry(0, 1, h.now, epoch+90*day))
		if last := h.first().Shards[len(h.first().Shards)-1]; last.Last.Sub(last.First) > narrow*time.Second {
			t.Fatalf("%+v", last)
		}
	}
	h.check()
}

func TestDominantIssuer(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	h := newHistory(t, 2)
	h.limit = 9 << 20
	const n = formats.MaxShardEntries + 30000
	var entries []Entry
	for i := range n {
		entries = append(entries, entry(byte(min(i%10000, 1)), i, epoch-int64(i%3600), epoch+90*day))
	}
	h.release(0, slices.Concat(entries, entries[:n/4])...)
	if stored := h.check(); stored != n || len(h.first().Shards) != 1 {
		t.Errorf("%d entries for %d certificates, and the small issuer has %d shards", stored, n, len(h.first().Shards))
	}
}

func TestOddEntries(t *testing.T) {
	h := newHistory(t, 1)
	for i := range 30 {
		h.release(day,
			entry(0, 5*i, h.now, 1<<40), entry(0, 5*i+1, h.now, h.now+130*365*day), entry(0, 5*i+2, 0, h.now+99*365*day),
			entry(0, 5*i+3, never, h.now+day), entry(0, 5*i+4, h.now, -5))
		h.check()
	}
	s := h.release(0, entry(7, 1, 500, h.now), entry(7, 2, 300, h.now), entry(7, 3, 900, h.now-1), entry(8, 1, 900, h.now-1))
	if got := s.Skipped(); len(got) != 1 || got[formats.Issuer{7}] != 500_999 {
		t.Errorf("skipped %v", got)
	}
	if s.Add(t.Context(), Entry{Expiry: never}) == nil {
		t.Error("an entry without a serial was taken")
	}
}

func TestOtherDatingsAreLeftAlone(t *testing.T) {
	h := newHistory(t, 1)
	h.release(0, entry(0, 1, epoch, epoch+90*day))
	h.first().Shards[0].Dating = formats.DatedByNotBefore
	other := h.first().Shards[0]
	h.added = nil
	for i := range 20 {
		h.release(day, entry(0, 1+i, h.now+60, epoch+90*day))
	}
	if h.check(); h.first().Shards[0] != other || len(h.first().Shards) > 8 {
		t.Errorf("%+v", h.first().Shards)
	}
}

func TestFailuresAreReported(t *testing.T) {
	h, full := newHistory(t, 1), errors.New("the disk is full")
	e := entry(0, 1, epoch, epoch+day)
	add := func(blobs blob.Getter, put func([]byte) (formats.Ref, error)) error {
		s := New(blobs, put, timeOf(h.now), h.manifests)
		return errors.Join(s.Add(t.Context(), e), s.Close(t.Context()))
	}
	if err := add(h, func([]byte) (formats.Ref, error) { return formats.Ref{}, full }); !errors.Is(err, full) {
		t.Errorf("a failed put: %v", err)
	}
	if h.release(0, e); add(&blob.Staged{}, h.put) == nil {
		t.Error("a missing shard went unnoticed")
	}
}
