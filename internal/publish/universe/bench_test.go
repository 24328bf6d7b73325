package universe

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/limelite-pki/limelite/formats"
)

// A folder keeps blobs out of the heap.
type folder string

func (f folder) put(data []byte) (formats.Ref, error) {
	ref := formats.RefOf(data)
	return ref, os.WriteFile(filepath.Join(string(f), ref.Digest.String()), data, 0o600)
}

func (f folder) Blob(_ context.Context, ref formats.Ref, _ []byte) ([]byte, error) {
	return os.ReadFile(filepath.Join(string(f), ref.Digest.String()))
}

// BenchmarkRelease adds six hours of the Web PKI, each certificate from three
// logs, as if one issuer had issued it all.
func BenchmarkRelease(b *testing.B) {
	const certificates, logs = 4_000_000, 3
	var memory runtime.MemStats
	var stored uint64
	for b.Loop() {
		blobs, m := folder(b.TempDir()), new(formats.Manifest)
		s := New(blobs, blobs.put, timeOf(epoch), map[formats.Issuer]*formats.Manifest{{}: m})
		for i := range logs * certificates {
			n := i % certificates
			second := epoch - 6*hour + 6*hour*int64(n)/certificates
			if err := s.Add(b.Context(), entry(0, n, second+int64(i/certificates), second+90*day)); err != nil {
				b.Fatal(err)
			}
		}
		if err := s.Close(b.Context()); err != nil {
			b.Fatal(err)
		}
		stored = 0
		for _, ref := range m.Shards {
			stored += ref.Count
		}
	}
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/(logs*certificates), "ns/entry")
	b.ReportMetric(float64(memory.HeapSys>>20), "peak-heap-MiB")
	b.ReportMetric(float64(stored)/certificates, "stored/certificate")
}
