package files

import (
	"bytes"
	"encoding/asn1"
	"encoding/csv"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// checkInvariants holds any content to the promises of the package.
func checkInvariants(t *testing.T, name string, data []byte) {
	f := &file{path: name, real: name}
	f.decode(t.Context(), source{data: data}, limits{file: 1 << 20, stream: 1 << 20})
	if len(f.certificates)+len(f.crls)+len(f.responses)+len(f.lists)+len(f.skipped) == 0 {
		t.Error("the file was neither read nor reported")
	}
	for _, skip := range f.skipped {
		if s := skip.String(); text.Printable(s) != s || len(s) > 2000 {
			t.Errorf("the report %q is not one short line", s)
		}
	}
	for _, l := range f.lists {
		for e, err := range l.Entries {
			revoked := e.Status == Revoked || e.Status == Held
			if err != nil || len(e.Serial) == 0 || len(e.Serial) > filter.MaxSerial || e.NotBefore.After(e.NotAfter) ||
				e.Reason > 10 || !revoked && (e.Reason != 0 || !e.RevokedAt.IsZero()) {
				t.Errorf("entry %+v, %v", e, err)
			}
		}
	}
}

func FuzzContent(f *testing.F) {
	for _, s := range samples(f) {
		f.Add([]byte(s.content[:min(len(s.content), 2000)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) { checkInvariants(t, "file", data) })
}

func FuzzLists(f *testing.F) {
	f.Add([]byte(indexSample))
	f.Add([]byte("01\n@0000000070dbd880\n0080\n"))
	for content := range tables() {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		checkInvariants(t, "index.txt", data)
		checkInvariants(t, knownName, data)
	})
}

func FuzzDate(f *testing.F) {
	for s := range spellings() {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		d, err := parseDate(s)
		if err != nil {
			return
		}
		for o := dayFirst; o <= yearFirst; o <<= 1 {
			if at, err := d.time(o); err == nil && (at.Year() < firstYear-1 || d.rounding() > MaxRounding) {
				t.Errorf("%q is %v, or up to %v later", s, at, d.rounding())
			}
		}
	})
}

// encoding/asn1 defines the DER form of a number.
func FuzzSerial(f *testing.F) {
	for _, s := range []string{"0", "-0", "7f", "80", "-80", "-81", "0x00ff", "01:02", "-100"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		got, err := parseIndexSerial(s)
		if err != nil {
			return
		}
		n, _ := parseNumeral(s)
		x, _ := new(big.Int).SetString(n.digits, 16)
		if n.negative {
			x.Neg(x)
		}
		der, err := asn1.Marshal(x)
		check(t, err)
		if e, _, err := next(der); err != nil || string(e.body) != string(got) {
			t.Errorf("%q gives %v, want the content of %x", s, got, der)
		}
	})
}

// What encoding/csv writes, a cellReader reads.
func FuzzCells(f *testing.F) {
	f.Add("0a", "say \"hi\",\nplease", " x")
	f.Fuzz(func(t *testing.T, a, b, c string) {
		var file bytes.Buffer
		check(t, csv.NewWriter(&file).WriteAll([][]string{{a, b, c, "end"}, {"next"}}))
		r := cellReader{rest: file.String(), sep: ','}
		got, _, err := r.row()
		if want := []string{cleanCell(a), cleanCell(b), cleanCell(c), "end"}; err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
		if _, line, _ := r.row(); line != strings.Count(file.String(), "\n") {
			t.Errorf("the last row of %q is on line %d", &file, line)
		}
	})
}
