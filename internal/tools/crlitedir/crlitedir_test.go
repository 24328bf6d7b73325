package crlitedir

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// The names of two issuers' files. The second begins with a dash.
var nameA, nameB = FileName(filter.Issuer{1}), FileName(filter.Issuer{0xf8})

// write makes an input folder, in which known/ and revoked/ always exist.
func write(t *testing.T, files map[string]string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for _, sub := range []string{"known", "revoked", "previous"} {
		if err := os.Mkdir(filepath.Join(dir, sub), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func openDir(t *testing.T, dir string, opts Options, partSize int64) (*filter.Universe, error) {
	return open(t.Context(), filepath.Join(dir, "known"), filepath.Join(dir, "revoked"), opts, newReader(partSize))
}

// A listing is a block with its serials in hex, and those of its parts in order.
type listing struct {
	name                  string
	known, revoked, fresh []string
	count                 uint64
}

func inHex(serials filter.Serials) (list []string) {
	for serial := range serials.All() {
		list = append(list, hex.EncodeToString(serial))
	}
	return list
}

func load(t *testing.T, dir string, opts Options, partSize int64) (blocks []listing) {
	t.Helper()
	u, err := openDir(t, dir, opts, partSize)
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range u.Blocks {
		l := listing{name: FileName(b.Issuer), revoked: inHex(b.Revoked), fresh: inHex(b.Fresh), count: b.Count}
		for _, part := range b.Parts {
			err := part(t.Context(), func(serials filter.Serials) error {
				l.known = append(l.known, inHex(serials)...)
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		blocks = append(blocks, l)
	}
	return blocks
}

func TestOpen(t *testing.T) {
	dir := write(t, map[string]string{
		"known/" + nameB:                        "",
		"known/.hidden":                         "ignored",
		"known/" + nameA:                        "@000000006a977510\nff\n00ff\n03\n04\n05\n06\n07\n08\n",
		"revoked/" + nameA:                      "0000ff\n0103\n0404\n0705\n0b06\n0007\n0907\n01aa\n",
		"previous/" + nameA:                     "0103\n0007\n0108\n",
		"revoked/" + FileName(filter.Issuer{2}): "0103\n",
	})
	for name, want := range map[string][2]string{
		"all":       {"00ff 03 04 05 06 07", "00ff 04 05 06"},
		"specified": {"03 04 07", "04 07"},
		"priority":  {"03 07", "07"},
	} {
		reasons, err := ParseReasons(name)
		if err != nil {
			t.Fatal(err)
		}
		blocks := []listing{
			{nameA, strings.Fields("ff 00ff 03 04 05 06 07 08"), strings.Fields(want[0]), strings.Fields(want[1]), 8},
			{name: nameB},
		}
		if got := load(t, dir, Options{Reasons: reasons, Previous: filepath.Join(dir, "previous")}, partSize); !reflect.DeepEqual(got, blocks) {
			t.Errorf("%s: got %v, want %v", name, got, blocks)
		}
		if got := load(t, dir, Options{Reasons: reasons}, partSize)[0].fresh; got != nil {
			t.Errorf("%s: %v are fresh without a previous folder", name, got)
		}
	}
	if _, err := ParseReasons("some"); err == nil {
		t.Error("an unknown set of reasons was accepted")
	}
}

func encodeUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func randomSerials(rng *rand.Rand, n int) (serials []string) {
	for i := range n {
		serial := binary.BigEndian.AppendUint32(nil, uint32(i))
		for range []int{12, 12, 13, rng.IntN(40), rng.IntN(filter.MaxSerial - 3)}[rng.IntN(5)] {
			serial = append(serial, byte(rng.Uint32()))
		}
		serials = append(serials, hex.EncodeToString(serial))
	}
	return serials
}

func TestSpellingChangesNothing(t *testing.T) {
	pace.LongConcurrent(t)
	rng := rand.New(rand.NewPCG(1, 1))
	serials := randomSerials(rng, 3*sampleSize)
	known, revoked := strings.Join(serials, "\n")+"\n", "01"+strings.Join(serials[:50], "\n01")+"\n"
	want := load(t, write(t, map[string]string{"known/" + nameA: known, "revoked/" + nameA: revoked}), Options{}, partSize)[0]
	if n := uint64(len(serials)); !slices.Equal(want.known, serials) || !slices.Equal(want.revoked, serials[:50]) || want.count < n*9/10 || want.count > n*11/10 {
		t.Fatalf("%d known, %d revoked and a count of %d", len(want.known), len(want.revoked), want.count)
	}
	replace := func(with string) func(string) string {
		return func(s string) string { return strings.ReplaceAll(s, "\n", with) }
	}
	for name, respell := range map[string]func(string) string{
		"upper case":    strings.ToUpper,
		"no last LF":    strings.TrimSpace,
		"CRLF":          replace("\r\n"),
		"blank lines":   replace("\n\n\r\n"),
		"space":         replace(" \n\t"),
		"UTF-8 mark":    func(s string) string { return "\ufeff" + s },
		"UTF-16 little": func(s string) string { return encodeUTF16(replace("\r\n")(s), binary.LittleEndian) },
		"UTF-16 big":    func(s string) string { return encodeUTF16(s, binary.BigEndian) },
		"repeats, shuffled": func(s string) string {
			lines := strings.Fields(strings.Repeat(s, 3))
			rng.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
			return strings.Join(lines, "\n")
		},
	} {
		dir := write(t, map[string]string{"known/" + nameA: respell(known), "revoked/" + nameA: respell(revoked)})
		for _, size := range []int64{partSize, bufferSize + 1, 5000} {
			got := load(t, dir, Options{}, size)[0]
			got.known = slices.Compact(slices.Sorted(slices.Values(got.known)))
			if !reflect.DeepEqual(got, want) {
				t.Errorf("%s, in parts of %d bytes, changed the block", name, size)
			}
		}
	}
}

func TestEachLineIsInOnePart(t *testing.T) {
	want := []string{"01", "0203", strings.Repeat("ab", 150), "04", "050607"}
	text := "\ufeff01\n0203\r\n\n" + want[2] + "\n04\n050607"
	for _, text := range []string{text, text + "\n"} {
		dir := write(t, map[string]string{"known/" + nameA: text})
		for size := int64(4); size <= int64(len(text)); size++ {
			if got := load(t, dir, Options{}, size)[0].known; !slices.Equal(got, want) {
				t.Fatalf("parts of %d bytes yield %v", size, got)
			}
		}
	}
}

func TestErrorsNameFileAndLine(t *testing.T) {
	pace.LongConcurrent(t)
	const before = 5000
	good := strings.Repeat("0123456789abcdef0123456789abcdef\n", before)
	shared := []string{"012", "0g", "01 02", "0x01", "01\r02", "\ufeff01", "é", strings.Repeat("00", 257), strings.Repeat("0", 2*bufferSize)}
	for folder, own := range map[string][]string{
		"known":    {"@12", "@000000006a97751g", "@000000006a97751000", strings.Repeat("00", 256)},
		"revoked":  {"01", "@000000006a977510"},
		"previous": {"01"},
	} {
		for _, line := range append(own, shared...) {
			for _, text := range []string{good + line + "\n" + good, encodeUTF16(good+line, binary.LittleEndian)} {
				files := map[string]string{"known/" + nameA: ""}
				files[folder+"/"+nameA] = text
				dir := write(t, files)
				_, err := openDir(t, dir, Options{Previous: filepath.Join(dir, "previous")}, 70000)
				want := fmt.Sprintf("%s:%d: ", filepath.Join(dir, folder, nameA), before+1)
				if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "\n") || len(err.Error()) > len(want)+150 {
					t.Errorf("line %.20q: got error %v, want one short line that begins %q", line, err, want)
				}
			}
		}
	}
}

func TestMissingAndStrayFiles(t *testing.T) {
	for _, missing := range []string{"known", "revoked", "previous", "ct-logs.json"} {
		dir := write(t, map[string]string{"ct-logs.json": "[]"})
		if err := os.Remove(filepath.Join(dir, missing)); err != nil {
			t.Fatal(err)
		}
		_, err := openDir(t, dir, Options{Previous: filepath.Join(dir, "previous"), CTLogs: filepath.Join(dir, "ct-logs.json")}, partSize)
		if !errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), filepath.Join(dir, missing)) {
			t.Errorf("without %s: got error %v", missing, err)
		}
	}
	for _, stray := range []string{"README", nameA[:43], nameA[:42] + "B=", nameA + ".txt"} {
		_, err := openDir(t, write(t, map[string]string{"revoked/" + stray: ""}), Options{}, partSize)
		if err == nil || !strings.Contains(err.Error(), stray) {
			t.Errorf("with %s: got error %v", stray, err)
		}
	}
}

func TestPartStops(t *testing.T) {
	u, err := openDir(t, write(t, map[string]string{"known/" + nameA: "01\n"}), Options{}, partSize)
	if err != nil {
		t.Fatal(err)
	}
	part, failure := u.Blocks[0].Parts[0], errors.New("enough")
	if err := part(t.Context(), func(filter.Serials) error { return failure }); !errors.Is(err, failure) {
		t.Errorf("got error %v, want that of yield", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := part(ctx, func(filter.Serials) error { return nil }); !errors.Is(err, context.Canceled) {
		t.Errorf("got error %v, want cancellation", err)
	}
}

func TestMozillaDelta(t *testing.T) {
	input := shareddata.Path(t, "mozilla", "vectors", "input")
	blocks := load(t, input, Options{Previous: filepath.Join(input, "revoked-prev")}, partSize)
	rows := map[string]bool{}
	for _, row := range strings.Fields(string(shareddata.Read(t, "mozilla", "vectors", "input", "issuers.csv")))[1:] {
		rows[row] = true
	}
	for _, b := range blocks {
		delete(rows, fmt.Sprintf("%s,%d,%d,%d", b.name, len(b.known), len(b.revoked), len(b.fresh)))
		delta, err := os.ReadFile(filepath.Join(input, "..", "delta", b.name))
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			t.Fatal(err)
		}
		var want []string
		for _, line := range strings.Fields(string(delta)) {
			want = append(want, line[2:])
		}
		if slices.Sort(want); !slices.Equal(b.fresh, want) {
			t.Errorf("%s: fresh serials differ from Mozilla's delta", b.name)
		}
	}
	if len(rows) != 0 {
		t.Errorf("no block matches %v", slices.Collect(maps.Keys(rows)))
	}
}

// checkFastPath compares parseKnown with appendKnown alone.
func checkFastPath(t *testing.T, text []byte) {
	var want filter.Serials
	var wantLines int
	var wantErr error
	for rest := text; len(rest) > 0 && wantErr == nil; {
		var line []byte
		line, rest = cutLine(rest)
		if want, wantErr = appendKnown(want, line); wantErr == nil {
			wantLines++
		}
	}
	got, lines, err := parseKnown(nil, text)
	if !bytes.Equal(got, want) || lines != wantLines || (err == nil) != (wantErr == nil) {
		t.Fatalf("%q: got %x, %d, %v; want %x, %d, %v", text, got, lines, err, want, wantLines, wantErr)
	}
}

func TestFastPathMatchesPlainPath(t *testing.T) {
	const digits = "0123456789abcdefABCDEF"
	rng, padding := rand.New(rand.NewPCG(2, 2)), strings.Repeat("00\n", 30)
	for length := range 70 {
		line := make([]byte, length)
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			for i := range line {
				line[i] = digits[rng.IntN(len(digits))]
			}
			text := slices.Concat(line, []byte(end), line, []byte(end+padding))
			for n := range len(text) + 1 {
				checkFastPath(t, text[:n])
			}
		}
	}
	for at := range 64 {
		for c := range 256 {
			text := []byte(strings.Repeat("a0", 31) + "\n" + padding)
			text[at] = byte(c)
			checkFastPath(t, text)
		}
	}
}

func FuzzParseKnown(f *testing.F) {
	f.Add([]byte(strings.Repeat("@000000006a977510\n0123456789abcdefABCDEF\r\n\n00\n", 4)))
	f.Fuzz(checkFastPath)
}
