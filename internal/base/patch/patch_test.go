package patch

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestEdits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	random := func(n int) []byte {
		b := make([]byte, n)
		for i := range b {
			b[i] = byte(rng.Uint32())
		}
		return b
	}
	for range 2000 {
		old := random(rng.IntN(1 << rng.IntN(13)))
		next, edits, added := slices.Clone(old), rng.IntN(8), 0
		for range edits {
			at, n := rng.IntN(len(next)+1), rng.IntN(20)
			next, added = slices.Replace(next, at, min(at+rng.IntN(20), len(next)), random(n)...), added+n
		}
		p := Make(old, next)
		if got, err := Apply(old, p, int64(len(next))); err != nil || !bytes.Equal(got, next) {
			t.Fatalf("%x from %x: %v", next, old, err)
		}
		// Each edit may cost a step, and a stretch too short to be found.
		if limit := len("limelite/patch/v1\n") + added + (edits+1)*(2*word+6); len(p) > limit {
			t.Fatalf("%d edits take %d bytes, over %d", edits, len(p), limit)
		}
	}
}

func FuzzApply(f *testing.F) {
	old := []byte("a table with some rows in it, and some more rows")
	f.Add(Make(old, append([]byte("not "), old...)), uint8(len(old)+4))
	f.Add([]byte("limelite/patch/v1\n\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x01"), uint8(9))
	f.Fuzz(func(t *testing.T, patch []byte, size uint8) {
		if got, err := Apply(old, patch, int64(size)); err == nil && len(got) != int(size) {
			t.Errorf("%d bytes, want %d", len(got), size)
		}
	})
}
