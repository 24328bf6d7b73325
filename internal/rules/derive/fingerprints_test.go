package derive

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
)

func TestAppendFingerprintsMatchesOneByOne(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	rng, issuer, name := rand.New(source), formats.Issuer{1}, formats.Digest{2}
	var serials filter.Serials
	want := []formats.Fingerprint{{3}}
	for range 5000 {
		serial := make([]byte, rng.IntN(40))
		_, _ = source.Read(serial)
		serials, want = serials.Append(serial), append(want, formats.NewFingerprint(issuer, name, serial))
	}
	got := appendFingerprints([]formats.Fingerprint{{3}}, issuer, name, serials)
	if !slices.Equal(got, want) {
		t.Fatal("the fingerprints differ")
	}
}

func BenchmarkList(b *testing.B) {
	const n = 1 << 20
	source := rand.NewChaCha8([32]byte{1})
	var serials filter.Serials
	for serial := make([]byte, 17); len(serials) < n*(1+len(serial)); serials = serials.Append(serial) {
		_, _ = source.Read(serial)
	}
	fps := make([]formats.Fingerprint, n)
	for b.Loop() {
		formats.NewList(appendFingerprints(fps[:0], formats.Issuer{}, formats.Digest{}, serials))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/n, "ns/serial")
}
