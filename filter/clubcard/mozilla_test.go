package clubcard

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

const (
	productionV3 = "real/20260624-1-default.v3-transcoded.filter.delta"
	productionV4 = "real/20260624-1-default.v4.filter.delta"
)

func readMozilla(t testing.TB, name string) *Filter {
	t.Helper()
	return mustParse(t, shareddata.Read(t, "mozilla", name))
}

func openVectors(t *testing.T, revoked string) *filter.Universe {
	t.Helper()
	path := func(name string) string { return shareddata.Path(t, "mozilla", "vectors", name) }
	u, err := crlitedir.Open(t.Context(), path("input/known"), path(revoked),
		crlitedir.Options{CTLogs: path("input/ct-logs.json"), Previous: path("input/revoked-prev")})
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// askVectors puts all 20,000 keys to f.
func askVectors(t *testing.T, f *Filter, revokedDir string) {
	t.Helper()
	keys := 0
	for _, b := range openVectors(t, revokedDir).Blocks {
		revoked := map[string]bool{}
		for serial := range b.Revoked.All() {
			revoked[string(serial)] = true
		}
		for _, part := range b.Parts {
			err := part(t.Context(), func(serials filter.Serials) error {
				for serial := range serials.All() {
					if keys++; f.Revoked(b.Issuer, serial) != revoked[string(serial)] {
						t.Fatalf("wrong answer for %v %x", b.Issuer, serial)
					}
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	if keys != 20000 {
		t.Errorf("asked %d keys, want 20000", keys)
	}
}

// askTable compares f's statuses with one column of a table.
func askTable(t *testing.T, f *Filter, table, column string) {
	t.Helper()
	for _, row := range shareddata.Table(t, "mozilla", table) {
		var timestamps []Timestamp
		for _, pair := range strings.Fields(row["log:ms ..."] + row["log:ms"]) {
			log, ms, _ := strings.Cut(pair, ":")
			millis, err := strconv.ParseUint(ms, 10, 64)
			if err != nil {
				t.Fatal(err)
			}
			timestamps = append(timestamps, Timestamp{Log: [32]byte(unhex(t, log)), Millis: millis})
		}
		got := f.Status(filter.Issuer(unhex(t, row["issuer"])), unhex(t, row["serial"]), timestamps)
		if got.String() != row[column] {
			t.Errorf("%s: %s %s is %v, want %s", table, row["issuer"], row["serial"], got, row[column])
		}
	}
}

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestMozillaVectors(t *testing.T) {
	for _, c := range []struct{ file, revoked, column string }{
		{"clubcard-v?.filter", "input/revoked", "full"},
		{"clubcard-prev-v?.filter", "input/revoked-prev", "prev"},
		{"clubcard-v?.filter.delta", "delta", "delta"},
		{"nonpeer/inverted-exceptions-v?.filter", "input/revoked", ""},
	} {
		for _, version := range []string{"3", "4"} {
			name := strings.Replace(c.file, "?", version, 1)
			t.Run(name, func(t *testing.T) {
				data := shareddata.Read(t, "mozilla", "vectors", name)
				f := mustParse(t, data)
				askVectors(t, f, c.revoked)
				if c.column != "" {
					askTable(t, f, "vectors/status.tsv", c.column)
				}
				if other := mustParse(t, f.marshal(3+4-f.Version())); !bytes.Equal(other.marshal(f.Version()), data) {
					t.Error("converting to the other version and back changed the bytes")
				}
			})
		}
	}
}

func TestMozillaCoverageGap(t *testing.T) {
	askTable(t, readMozilla(t, "vectors/gap/day0.filter"), "vectors/gap/query.tsv", "day0")
	askTable(t, readMozilla(t, "vectors/gap/day1.filter.delta"), "vectors/gap/query.tsv", "day1 delta")
}

func TestBuildMozillaInput(t *testing.T) {
	built := mustBuild(t, openVectors(t, "input/revoked"))
	full, delta := mustParse(t, built.Full), mustParse(t, built.Delta)
	askVectors(t, full, "input/revoked")
	askVectors(t, delta, "delta")

	theirs := sortLogs(readMozilla(t, "vectors/clubcard-v4.filter"))
	if !slices.Equal(full.Logs(), theirs.Logs()) || !slices.Equal(issuersOf(full), issuersOf(theirs)) {
		t.Error("the logs or issuers differ from Mozilla's")
	}
	if size := len(theirs.MarshalV4()); len(built.Full) >= size {
		t.Errorf("%d bytes, against Mozilla's %d", len(built.Full), size)
	}
}

// sortLogs spoils f for Status.
func sortLogs(f *Filter) *Filter {
	slices.SortFunc(f.logs, func(a, b filter.Interval) int { return bytes.Compare(a.Log[:], b.Log[:]) })
	return f
}

func TestProductionDelta(t *testing.T) {
	v3, v4 := shareddata.Read(t, "mozilla", productionV3), shareddata.Read(t, "mozilla", productionV4)
	index := strings.Fields(string(shareddata.Read(t, "mozilla", "real/issuers-20260624-delta-index.csv")))[1:]
	for _, data := range [][]byte{v3, v4} {
		f := mustParse(t, data)
		askTable(t, f, "real/20260624-1-default.answers.tsv", "status in this delta alone")
		if !bytes.Equal(f.marshal(f.Version()), data) {
			t.Errorf("version %d encodes to other bytes", f.Version())
		}
		var rows []string
		var size uint64
		for _, b := range f.Blocks() {
			rows = append(rows, fmt.Sprintf("%v,%d,%d,%d,%d,%d", b.Issuer, b.ApproxM, b.Rank, b.ExactM, bit(b.Inverted), b.Exceptions))
			size += b.ColumnBits + 8*uint64(b.IndexBytes)
		}
		if !slices.Equal(rows, index) {
			t.Errorf("version %d: the blocks differ from Mozilla's listing", f.Version())
		}
		// All but the logs and the counts belongs to some block.
		shared := (&Filter{logs: f.logs, approx: make([]column, len(f.approx))}).marshal(f.Version())
		if want := 8 * uint64(len(data)-len(shared)); size != want {
			t.Errorf("version %d: the blocks add up to %d bits, want %d", f.Version(), size, want)
		}
	}
	// Mozilla's converter wrote the logs in another order.
	if !bytes.Equal(sortLogs(mustParse(t, v3)).MarshalV4(), sortLogs(mustParse(t, v4)).MarshalV4()) {
		t.Error("the two versions hold different values")
	}
}

func TestPackMozillaFiles(t *testing.T) {
	for name, limit := range map[string]int{productionV4: 130000, "vectors/nonpeer/inverted-exceptions-v4.filter": 1200} {
		f := readMozilla(t, name)
		packed := f.pack()
		t.Logf("%s packs to %d bytes", name, len(packed))
		if len(packed) > limit {
			t.Errorf("%s packs to more than %d bytes", name, limit)
		}
		got, err := Format{}.Expand(nil, packed, issuersOf(f))
		if err != nil || !bytes.Equal(got, shareddata.Read(t, "mozilla", name)) {
			t.Errorf("%s does not come back: %v", name, err)
		}
	}
}
