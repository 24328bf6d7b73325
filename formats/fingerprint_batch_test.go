package formats

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
)

func TestAppendFingerprintsMatchesOneByOne(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	rng, issuer, name := rand.New(source), Issuer{1}, Digest{2}
	var serials filter.Serials
	want := []Fingerprint{{3}}
	for range 5000 {
		serial := make([]byte, rng.IntN(40))
		_, _ = source.Read(serial)
		serials, want = serials.Append(serial), append(want, NewFingerprint(issuer, name, serial))
	}
	got := AppendFingerprints([]Fingerprint{{3}}, issuer, name, serials)
	if !slices.Equal(got, want) {
		t.Fatal("the fingerprints differ")
	}

	slices.SortFunc(want, func(a, b Fingerprint) int { return bytes.Compare(a[:], b[:]) })
	var sorted []byte
	for _, fp := range slices.Compact(want) {
		sorted = append(sorted, fp[:7]...)
	}
	if !bytes.Equal(NewList(got).data, sorted) {
		t.Error("the list is not the sorted fingerprints")
	}
}

func BenchmarkList(b *testing.B) {
	const n = 1 << 20
	source := rand.NewChaCha8([32]byte{1})
	var serials filter.Serials
	for serial := make([]byte, 17); len(serials) < n*(1+len(serial)); serials = serials.Append(serial) {
		_, _ = source.Read(serial)
	}
	fps := make([]Fingerprint, n)
	for b.Loop() {
		NewList(AppendFingerprints(fps[:0], Issuer{}, Digest{}, serials))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/n, "ns/serial")
}
