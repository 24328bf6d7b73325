// Package filtertest is what the tests of the filter formats share.
package filtertest

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/filtercheck"
)

// Universe deals the numbers from first to before last among three issuers, as
// serials of eight bytes. Each issuer has one part, and all its revocations are fresh.
func Universe(first, last int, revoked func(int) bool) *filter.Universe {
	u, serial := &filter.Universe{Blocks: make([]filter.Block, 3)}, make([]byte, 8)
	var known [3]filter.Serials
	for i := first; i < last; i++ {
		binary.LittleEndian.PutUint64(serial, uint64(i))
		known[i%3] = known[i%3].Append(serial)
		if b := &u.Blocks[i%3]; revoked(i) {
			b.Revoked = b.Revoked.Append(serial)
		}
	}
	for i := range u.Blocks {
		b := &u.Blocks[i]
		b.Issuer, b.Fresh, b.Parts = filter.Issuer{byte(i)}, b.Revoked, []filter.Part{filter.PartOf(known[i])}
	}
	return u
}

// Window is a Universe in which one key in every so many is revoked.
func Window(first, last, every int) *filter.Universe {
	return Universe(first, last, func(i int) bool { return i%every == 0 })
}

// Build builds u, and fails the test unless the filter is right about every key,
// and there is a delta just if there is a base, which expands as it should.
func Build(t testing.TB, format filter.Format, u *filter.Universe, base []byte) filter.Built {
	t.Helper()
	built, err := format.Build(t.Context(), u, base)
	if err != nil {
		t.Fatal(err)
	}
	f, err := format.Open(built.Full)
	if err != nil {
		t.Fatal(err)
	}
	if report, err := filtercheck.Verify(t.Context(), f, u); err != nil || report.Wrong > 0 {
		t.Fatalf("%+v, %v", report, err)
	}
	if (built.Delta == nil) != (base == nil) || (built.Packed == nil) != (base == nil || !format.Layered()) {
		t.Fatalf("a delta of %d bytes, packed %d, from a base of %d", len(built.Delta), len(built.Packed), len(base))
	}
	if base == nil {
		return built
	}
	download, want := built.Delta, built.Full
	if format.Layered() {
		download, want = built.Packed, built.Delta
	}
	var issuers []filter.Issuer
	for _, b := range u.Blocks {
		issuers = append(issuers, b.Issuer)
	}
	if got, err := format.Expand(base, download, issuers); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the delta does not expand as it should: %v", err)
	}
	return built
}

// Allocated returns how many bytes f allocates.
func Allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
