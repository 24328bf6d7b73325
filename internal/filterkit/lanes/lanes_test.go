package lanes

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

func randomBytes(rng *rand.ChaCha8, n int) []byte {
	b := make([]byte, n)
	_, _ = rng.Read(b)
	return b
}

func TestPathsMatchSHA256(t *testing.T) {
	pace.Long(t)
	source := rand.NewChaCha8([32]byte{1})
	rng := rand.New(source)
	lengths := map[string]func(i int) int{
		"every length":     func(i int) int { return i % 256 },
		"equal":            func(int) int { return 16 },
		"one block":        func(int) int { return rng.IntN(oneBlock - 32 + 1) },
		"nearly one block": func(i int) int { return oneBlock - 32 + i%100/99 },
		"short":            func(int) int { return rng.IntN(span + 2) },
	}
	for _, path := range Paths() {
		for _, name := range slices.Sorted(maps.Keys(lengths)) {
			t.Run(path.String()+"/"+name, func(t *testing.T) {
				for size := range 140 {
					prefix := randomBytes(source, size)
					var serials filter.Serials
					var want, got []Digest
					for i := range 256 + size {
						serial := randomBytes(source, lengths[name](i))
						serials = serials.Append(serial)
						want = append(want, sha256.Sum256(slices.Concat(prefix, serial)))
					}
					for len(serials) > 0 {
						dst := make([]Digest, rng.IntN(200))
						var n int
						n, serials = path.Sum(dst, prefix, serials)
						got = append(got, dst[:n]...)
					}
					if !slices.Equal(got, want) {
						t.Fatalf("wrong digests with a prefix of %d bytes", size)
					}
				}
			})
		}
	}
}

func TestOneMatchesSHA256(t *testing.T) {
	message := randomBytes(rand.NewChaCha8([32]byte{2}), 300)
	for size := range message {
		for cut := range size + 1 {
			if One(message[:cut], message[cut:size]) != sha256.Sum256(message[:size]) {
				t.Fatalf("wrong digest of %d bytes cut at %d", size, cut)
			}
		}
	}
}

func TestNoAllocation(t *testing.T) {
	allocs := testing.AllocsPerRun(10, func() {
		var prefix [32]byte
		var dst [3]Digest
		serials := [3 + 16 + 30 + 255]byte{0: 16, 17: 30, 48: 255}
		Sum(dst[:], prefix[:], serials[:])
		One(prefix[:], serials[:16])
		One(prefix[:], serials[:255])
	})
	if allocs != 0 {
		t.Errorf("%v allocations, want none", allocs)
	}
}

func BenchmarkSum(b *testing.B) {
	for _, path := range Paths() {
		for _, size := range []int{17, 24} {
			b.Run(fmt.Sprintf("%v/%d", path, 32+size), func(b *testing.B) {
				prefix, dst := make([]byte, 32), make([]Digest, 256)
				var serials filter.Serials
				for range dst {
					serials = serials.Append(make([]byte, size))
				}
				for b.Loop() {
					path.Sum(dst, prefix, serials)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(dst)), "ns/digest")
			})
		}
	}
}

func BenchmarkOne(b *testing.B) {
	message := make([]byte, 50)
	b.Run("lanes", func(b *testing.B) {
		for b.Loop() {
			One(message[:32], message[32:])
		}
	})
	b.Run("sha256", func(b *testing.B) {
		for b.Loop() {
			sha256.Sum256(message)
		}
	})
}
