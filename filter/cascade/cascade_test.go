package cascade

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestRustCascadeFiles(t *testing.T) {
	for _, row := range shareddata.Table(t, "mozilla/real/rust-cascade/answers.tsv") {
		c, err := Parse(shareddata.Read(t, "mozilla/real/rust-cascade", row["file"]))
		if err != nil {
			t.Fatalf("%s: %v", row["file"], err)
		}
		if got := c.has(key{serial: unhex(t, row["key hex"])}); got != (row["member"] == "true") {
			t.Errorf("%v: got %v", row, got)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	const top = "03 08000000 01000000 01 ff"
	for _, tt := range []struct{ data, want string }{
		{"", "truncated"},
		{"0300" + top, "unknown version 3"},
		{"0200 02 00" + top, "inverted flag is 2"},
		{"0200 00 05 aabb", "truncated"},
		{"0200 00 00", "layer 1: truncated"},
		{"0100 04 08000000 01000000 01 ff", "unknown hash mode 4"},
		{"0100 03 00000000 01000000 01", "size of 0 bits"},
		{"0100 03 ffffffff 01000000 01 ff", "size of 4294967295 bits"},
		{"0100 03 00000080 01000000 01 ff", "layer 1: truncated"},
		{"0100 03 08000000 ffffffff 01 ff", "4294967295 probes"},
		{"0100" + top + top, "layer 2: numbered 1"},
		{"0100" + top + "01 08000000 01000000 02 ff", "hash mode changes"},
		{"0100" + top + "00", "layer 2: truncated"},
		{hex.EncodeToString(encode(modeStream, slices.Repeat([]layer{newLayer(shape{1, 1})}, 256))), "layer 256: numbered 0"},
	} {
		if _, err := Parse(unhex(t, tt.data)); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%.60s: got %v, want %q", tt.data, err, tt.want)
		}
	}
}

func TestLookupDoesNotAllocate(t *testing.T) {
	for mode := range hashMode(255) {
		if mode != modeMurmur3 && mode != modeSHA256 && !mode.streams() {
			continue
		}
		full := layer{shape{16, 40}, []byte{0xff, 0xff}}
		c := &Cascade{mode: mode, salt: make([]byte, 16), layers: []layer{full}}
		serial := make([]byte, 20)
		if n := testing.AllocsPerRun(10, func() { c.Revoked(filter.Issuer{}, serial) }); n != 0 {
			t.Errorf("mode %d: %v allocations", mode, n)
		}
	}
}

// The batches, the word-sized reads and the start at an offset must all give
// the bytes of the plain stream.
func TestStreamsMatchTheDefinition(t *testing.T) {
	var serials filter.Serials
	for _, c := range issue(newRand(1), 0, 2*scan.BatchSize+3) {
		serials = serials.Append(c.serial)
	}
	issuer, h := filter.Issuer{9}, new(hasher)
	for _, offset := range []uint{0, 29, 31, 32, 70} {
		want := slices.Collect(serials.All())
		for s := range h.streams(issuer, serials, offset) {
			var plain, got []byte
			for counter := range byte(4) {
				digest := sha256.Sum256(slices.Concat([]byte{counter, 0, 0, 0}, issuer[:], want[0]))
				plain = append(plain, digest[:]...)
			}
			for i := range uint(20) {
				got = append(got, binary.LittleEndian.AppendUint32(nil, s.next(i%5))[:i%5]...)
			}
			if !bytes.HasPrefix(plain[offset:], got) || !bytes.Equal(s.key.serial, want[0]) {
				t.Fatalf("serial %x at offset %d: got %x, want %x", want[0], offset, got, plain[offset:])
			}
			want = want[1:]
		}
		if len(want) != 0 {
			t.Errorf("%d serials were left out", len(want))
		}
	}
}

// seed adds data and damaged copies of it, so that a plain "go test" fuzzes too.
func seed(f *testing.F, data []byte) {
	f.Add(data)
	rng := newRand(uint64(len(data)))
	for range 150 {
		damaged := slices.Clone(data)
		damaged[rng.IntN(1+rng.IntN(len(data)))] ^= 1 << rng.IntN(8)
		f.Add(damaged)
		f.Add(damaged[:rng.IntN(len(data))])
	}
}

// parseLimit is the most that a decoder may allocate for an input.
func parseLimit(size int) uint64 { return 64<<10 + 64*uint64(size) }

func FuzzParse(f *testing.F) {
	built, err := Format{}.Build(f.Context(), universe(issue(newRand(1), 60, 300), 1), nil)
	if err != nil {
		f.Fatal(err)
	}
	seed(f, built.Full)
	seed(f, []byte{1, 0, 1, 9, 0, 0, 0, 2, 0, 0, 0, 1, 0xff, 1})
	seed(f, []byte{2, 0, 1, 2, 'n', 'a', 2, 1, 0, 0, 0, 2, 0, 0, 0, 1, 1})
	f.Fuzz(func(t *testing.T, data []byte) {
		var c *Cascade
		var err error
		if n := filtertest.Allocated(func() { c, err = Parse(data) }); n > parseLimit(len(data)) {
			t.Fatalf("allocated %d bytes for %d", n, len(data))
		}
		if err != nil {
			return
		}
		for i := range byte(16) {
			c.Revoked(filter.Issuer{i}, data[:min(int(i), len(data))])
		}
		if bytes.HasPrefix(data, []byte{2, 0, 0, 0, byte(modeStream)}) && !bytes.Equal(encode(modeStream, c.layers), data) {
			t.Error("the layers encode to other bytes")
		}
	})
}
