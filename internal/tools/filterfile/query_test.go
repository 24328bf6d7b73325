package filterfile

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func vector(t *testing.T, name string) string {
	t.Helper()
	return shareddata.Path(t, "mozilla", "vectors", name)
}

func open(t *testing.T, path string) *File {
	t.Helper()
	f, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// ask returns each answer up to its colon.
func ask(t *testing.T, questions string, files ...*File) (answers []string) {
	t.Helper()
	for answer, err := range Query(files, strings.NewReader(questions)) {
		if err != nil {
			t.Fatal(err)
		}
		short, _, _ := strings.Cut(answer.String(), ":")
		answers = append(answers, short)
	}
	return answers
}

func TestMozillaStatuses(t *testing.T) {
	words := map[string]string{
		"Good": "good", "Revoked": "revoked", "NotCovered": "unknown not covered", "NotEnrolled": "unknown not enrolled",
	}
	const production = "real/20260624-1-default."
	for _, tt := range []struct{ table, column, file string }{
		{"vectors/status.tsv", "full", "vectors/clubcard-v3.filter"},
		{"vectors/status.tsv", "full", "vectors/clubcard-v4.filter"},
		{"vectors/status.tsv", "prev", "vectors/clubcard-prev-v4.filter"},
		{"vectors/status.tsv", "delta", "vectors/clubcard-v4.filter.delta"},
		{"vectors/gap/query.tsv", "day0", "vectors/gap/day0.filter"},
		{"vectors/gap/query.tsv", "day1 delta", "vectors/gap/day1.filter.delta"},
		{production + "answers.tsv", "status in this delta alone", production + "v4.filter.delta"},
		{production + "answers.tsv", "status in this delta alone", production + "v3-transcoded.filter.delta"},
	} {
		f := open(t, shareddata.Path(t, "mozilla", tt.file))
		for _, row := range shareddata.Table(t, "mozilla", tt.table) {
			scts := cmp.Or(row["log:ms ..."], row["log:ms"])
			if scts == "" { // Mozilla says NotCovered, where Query skips the test
				continue
			}
			got := ask(t, row["issuer"]+" "+row["serial"]+" "+scts, f)
			if want := words[row[tt.column]]; !slices.Equal(got, []string{want}) {
				t.Errorf("%s, serial %s: got %q, want %q", tt.file, row["serial"], got, want)
			}
		}
	}
}

// An old filter and what is new since must answer as the new filter does.
func TestFilesCombine(t *testing.T) {
	in := vectorInput(t)
	u, err := in.Universe(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var questions strings.Builder
	var want []string
	for _, b := range u.Blocks {
		for _, part := range b.Parts {
			if err := part(t.Context(), func(batch filter.Serials) error {
				for serial := range without(batch, b.Revoked).All() {
					fmt.Fprintf(&questions, "%s %x\n", b.Issuer, serial)
					want = append(want, "good")
				}
				return nil
			}); err != nil {
				t.Fatal(err)
			}
		}
		for serial := range b.Revoked.All() {
			fmt.Fprintf(&questions, "%s %x\n", b.Issuer, serial)
			want = append(want, "revoked")
		}
	}

	in.Revoked = vector(t, "input/revoked-prev")
	oldCascade := open(t, build(t, in, Output{Format: "cascade"}).Full.Path)
	oldCard, delta := open(t, vector(t, "clubcard-prev-v3.filter")), open(t, vector(t, "clubcard-v4.filter.delta"))
	stash := open(t, vector(t, "filter.stash"))
	for i, files := range [][]*File{{oldCard, delta}, {delta, oldCard}, {oldCascade, stash}, {stash, oldCard}, {oldCascade, delta}} {
		if got := ask(t, questions.String(), files...); !slices.Equal(got, want) || len(got) != 20000 {
			t.Errorf("combination %d gives wrong answers", i)
		}
	}
	if got := ask(t, questions.String(), stash); slices.Contains(got, "good") || !slices.Contains(got, "unknown no filter") {
		t.Error("a stash alone calls keys good")
	}
}

func TestQueryRefuses(t *testing.T) {
	id := strings.Repeat("ab", 32)
	for line, want := range map[string]string{
		id:                                   "want ISSUERHEX",
		"abcd 01":                            "issuer",
		id + " 1":                            "serial",
		id + " 0x01":                         "serial",
		id + " " + strings.Repeat("00", 256): "serial",
		id + " 01 " + id:                     "SCT",
		id + " 01 " + id + ":-1":             "SCT",
		id + " 01 abcd:1":                    "SCT",
	} {
		var errs []error
		for _, err := range Query(nil, strings.NewReader("# comment\r\n\r\n"+line+"\r\n"+id+" 01\r\n")) {
			errs = append(errs, err)
		}
		if len(errs) != 1 || errs[0] == nil || !strings.HasPrefix(errs[0].Error(), "line 3: "+want) {
			t.Errorf("%.80s: got %v, want one error about the %s", line, errs, want)
		}
	}
}

// A stash begins with a count, and one of 1 to 4 is also a filter's version.
func TestKindsAreToldApart(t *testing.T) {
	var serials filter.Serials
	for n := range byte(6) {
		data := cascade.BuildStash(&filter.Universe{Blocks: []filter.Block{{Fresh: serials}}})
		f, err := registry.Sniff(data)
		if _, ok := f.Filter.(*cascade.Stash); !ok {
			t.Errorf("stash of %d serials: got %T, %v", n, f.Filter, err)
		}
		serials = serials.Append([]byte{n})
	}
	// The first byte of this cascade's salt is where a stash has 32.
	f, err := registry.Sniff([]byte{2, 0, 0, 1, 32, 3, 8, 0, 0, 0, 1, 0, 0, 0, 1, 0})
	if _, ok := f.Filter.(*cascade.Cascade); !ok {
		t.Errorf("salted cascade: got %T, %v", f.Filter, err)
	}
}

func TestOpenRefuses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	refused := func(want string) {
		t.Helper()
		if _, err := Open(path); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want the path and %q", err, want)
		}
	}
	for data, want := range map[string]string{
		"x":                        "not a clubcard",
		"some text":                "not a clubcard",
		"CXD1":                     "cascade delta",
		"\x02\x00\x00\x00\x03":     "malformed cascade",
		"\x04\x00\x00":             "clubcard",
		"\x02\x00\x00\x00\x20\x01": "malformed stash",
	} {
		if err := os.WriteFile(path, []byte(data), 0o644); err != nil {
			t.Fatal(err)
		}
		refused(want)
	}
	if err := os.Truncate(path, maxFileSize+1); err != nil {
		t.Fatal(err)
	}
	refused("too large")
}
