package ccadb_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/sources/ccadb"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

const (
	pems    = "SHA-256 Fingerprint,X.509 Certificate (PEM)"
	records = "SHA-256 Fingerprint,Full CRL Issued By This CA,JSON Array of Partitioned CRLs"
	v5      = "SHA-256 Fingerprint,JSON Array of All Full CRL URLs,JSON Array of Partitioned CRLs"
	mozilla = "SHA_256_Fingerprint,X.509_Certificate_PEM,Revocation_Status__c,Full_CRL_Issued_By_This_CA,JSON_Array_of_Partitioned_CRLs"
)

func now() time.Time { return time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC) }

func newCA(name string) *simpki.CA { return simpki.NewCA(name, nil, now()) }

func fingerprint(ca *simpki.CA) string { return strings.ToUpper(formats.Sum(ca.Self.DER).String()) }

// row returns a row in Mozilla's layout.
func row(ca *simpki.CA, full, partitioned string) []string {
	return []string{fingerprint(ca), string(simpki.PEM(ca.Self)), "Revoked", full, partitioned}
}

func table(header string, rows ...[]string) []byte {
	b := bytes.NewBufferString(header + "\n")
	_ = csv.NewWriter(b).WriteAll(rows)
	return b.Bytes()
}

// urls returns a URL for each letter.
func urls(letters string) (urls []string) {
	for _, l := range letters {
		urls = append(urls, "http://crl.test/"+string(l))
	}
	return urls
}

func array(letters string) string {
	data, _ := json.Marshal(append([]string{}, urls(letters)...))
	return string(data)
}

func parse(t *testing.T, data []byte) *ccadb.Report {
	t.Helper()
	report, err := ccadb.Parse(data)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestSpellingsAndEncodings(t *testing.T) {
	ca := newCA("CA")
	certificates := parse(t, table(pems, row(ca, "", "")[:2]))
	whole := table(mozilla, row(ca, urls("f")[0], array("ab")))
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(whole)
	for name, data := range map[string][]byte{
		"2025":       table(records, []string{fingerprint(ca), urls("f")[0], array("ba")}),
		"V5":         table(v5, []string{fingerprint(ca), array("f"), array("aab")}),
		"Mozilla":    whole,
		"UTF-16":     utf16,
		"Latin-1":    bytes.Replace(whole, []byte("Revoked"), []byte("R\xe9voqu\xe9"), 1),
		"Windows":    slices.Concat([]byte("\ufeffA title\r\n\r\n"), bytes.ReplaceAll(whole, []byte("\n"), []byte("\r\n")), []byte(",,,,\r\n")),
		"semicolons": bytes.ReplaceAll(bytes.ReplaceAll(whole, []byte(","), []byte(";")), []byte(`"";""`), []byte(`"",""`)),
		"joined":     slices.Concat(whole, whole),
	} {
		report := parse(t, data)
		got := ccadb.Join(report, certificates)
		if len(got) != 1 || len(report.Problems) > 0 || got[0].Key != ca.Issuer || len(got[0].Certificates) != 1 ||
			!slices.Equal(got[0].Full, urls("f")) || !slices.Equal(got[0].Partitioned, urls("ab")) {
			t.Errorf("%s: %+v: %v", name, got, report.Problems)
		}
	}
}

func TestBadRowCostsOnlyItself(t *testing.T) {
	before, bad, after := newCA("Before"), newCA("Bad"), newCA("After")
	good := row(bad, "", "")
	line := func(cells ...string) []byte { return table("", cells)[1:] }
	start := table(mozilla, row(before, "", array("ab")))
	for cause, data := range map[string][]byte{
		"has no certificate":  line(good[0], "", "", "", ""),
		"the certificate: ":   line(good[0], good[1][:200], "", "", ""),
		"2 certificates":      line(good[0], good[1]+row(after, "", "")[1], "", "", ""),
		"does not match":      line(fingerprint(newCA("Other")), good[1], "", "", ""),
		"not 64 hex digits":   line("\x1b[2J", good[1], "", "", ""),
		"has 4 cells":         line(good[:4]...),
		"has 6 cells":         line(append(good, "")...),
		"out of place":        bytes.Replace(line(good...), []byte(`",`), []byte(`,`), 1),
		"a quote is missing ": bytes.Replace(line(good...), []byte(`"`), []byte(`x"`), 1),
	} {
		report := parse(t, slices.Concat(start, data, line(row(after, "", array("cd"))...)))
		if len(report.Problems) != 1 || report.Problems[0].Line != bytes.Count(start, []byte("\n"))+1 || !strings.Contains(report.Problems[0].Cause, cause) {
			t.Errorf("%s: %v", cause, report.Problems)
		}
		if got := ccadb.Join(report); len(got) != 2 || len(got[0].Partitioned) != 2 || len(got[1].Partitioned) != 2 {
			t.Errorf("%s: %+v", cause, got)
		}
	}
}

func TestShardListsThatMayBeIncomplete(t *testing.T) {
	ca := newCA("CA")
	cross, renamed := ca.Renamed("CA", now().Add(time.Hour)), ca.Renamed("Renamed", now())
	lost := row(cross, "", array("bc"))
	lost[1] = ""
	type rows = [][]string
	for name, tt := range map[string]struct {
		rows, records     rows
		complete, partial string
	}{
		"nothing issued yet":  {rows: rows{row(ca, "", `[""]`), row(cross, "", "[]")}},
		"one row is silent":   {rows: rows{row(ca, "", array("ab")), row(cross, "", "")}, complete: "ab"},
		"one row is behind":   {rows: rows{row(ca, "", array("ab")), row(cross, "", array("abc"))}, complete: "abc"},
		"a list for each":     {rows: rows{row(ca, "", array("ab")), row(renamed, "", array("cd"))}, complete: "abcd"},
		"a bad full URL":      {rows: rows{row(ca, "expired", array("ab"))}, complete: "ab"},
		"orphan adds nothing": {rows: rows{row(ca, "", array("ab"))}, records: rows{{fingerprint(cross), "", array("ab")}}, complete: "ab"},

		"orphan has more":    {rows: rows{row(ca, "", array("ab"))}, records: rows{{fingerprint(cross), "", array("abc")}}, partial: "ab"},
		"rows disagree":      {rows: rows{row(ca, "", array("ab")), row(cross, "", array("bc"))}, partial: "abc"},
		"a name has none":    {rows: rows{row(ca, "", array("ab")), row(renamed, "", "")}, partial: "ab"},
		"array cut short":    {rows: rows{row(ca, "", strings.TrimSuffix(array("ab"), "]"))}, partial: "ab"},
		"bare URL":           {rows: rows{row(ca, "", urls("a")[0])}, partial: "a"},
		"an LDAP shard":      {rows: rows{row(ca, "", `["http://crl.test/a","ldap://crl.test/b"]`)}, partial: "a"},
		"a null shard":       {rows: rows{row(ca, "", `["http://crl.test/a",null]`)}, partial: "a"},
		"URLs run together":  {rows: rows{row(ca, "", `["http://crl.test/a, http://crl.test/b"]`)}, partial: "ab"},
		"another is garbage": {rows: rows{row(ca, "", array("ab")), row(cross, "", "see the CPS")}, partial: "ab"},
		"skipped, by URL":    {rows: rows{row(ca, "", array("ab")), lost}, partial: "ab"},
		"skipped, by digest": {rows: rows{row(ca, "", array("ab"))}, records: rows{{fingerprint(ca), array("cd")}, {fingerprint(cross), "", ""}}, partial: "ab"},
	} {
		a, b := parse(t, table(mozilla, tt.rows...)), parse(t, table(records, tt.records...))
		got := ccadb.Join(a, b)
		if len(got) != 1 || !slices.Equal(got[0].Partitioned, urls(tt.complete)) || !slices.Equal(got[0].Partial, urls(tt.partial)) || (got[0].Doubt == "") != (tt.partial == "") {
			t.Errorf("%s: %+v", name, got)
		}
		slices.Reverse(a.Rows)
		if !reflect.DeepEqual(ccadb.Join(b, a), got) {
			t.Errorf("%s: the order matters", name)
		}
	}
}

func TestCutNeverShortensShardList(t *testing.T) {
	data := table(mozilla, row(newCA("A"), "", array("abc")), row(newCA("B"), "", array("def")))
	for n := len(mozilla) + 2; n < len(data)-1; n++ {
		report, err := ccadb.Parse(data[:n])
		if errors.Is(err, ccadb.ErrCutOff) {
			continue
		}
		// Only a cut at the end of a row, or before its last cell, leaves no trace.
		if err != nil || data[n] != '\n' && data[n-1] != '\n' && data[n-1] != ',' && data[n] != '"' {
			t.Fatalf("cut after %q: %v", data[n-20:n], err)
		}
		for _, issuer := range ccadb.Join(report) {
			if len(issuer.Partitioned)%3 != 0 {
				t.Errorf("cut at %d: %v", n, issuer.Partitioned)
			}
		}
	}
}

func TestLoad(t *testing.T) {
	var rows [][]string
	for i := range 8 {
		rows = append(rows, row(newCA(fmt.Sprint(i)), urls("f")[0], ""))
	}
	last, dir := table(mozilla, rows...), t.TempDir()
	server := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer server.Close()
	client := fetch.New(fetch.Options{Rate: -1})
	for name, tt := range map[string]struct {
		data    []byte
		warning string
		alone   bool // it does if there is no last good copy
	}{
		"shorter":      {table(mozilla, rows[:6]...), "", true},
		"much-shorter": {table(mozilla, rows[:5]...), "usable rows fell from 8 to 5", true},
		"renamed":      {bytes.Replace(last, []byte("Full_CRL"), []byte("Whole_CRL"), 1), "URL fell from 8 to 0", true},
		"cut":          {last[:len(last)-100], "cut off", false},
		"page":         {[]byte("<html>"), "not a CCADB report", false},
		"ambiguous":    {table(mozilla + ",PEM"), "the same meaning", false},
		"bad-rows":     {table(mozilla, []string{"", "x", "", "", ""}), "no row can be used", false},
		"absent":       {nil, "absent: ", false},
	} {
		path := filepath.Join(dir, name)
		if tt.data != nil {
			if err := os.WriteFile(path, tt.data, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		want := last
		if tt.warning == "" {
			want = tt.data
		}
		for _, location := range []string{path, strings.Replace(server.URL, "://", "://me:secret@", 1) + "/" + name} {
			data, report, warning, err := ccadb.Load(t.Context(), client, location, last)
			if err != nil || !bytes.Equal(data, want) || len(report.Rows) != len(parse(t, want).Rows) ||
				!strings.Contains(warning, tt.warning) || (warning == "") != (tt.warning == "") || strings.Contains(warning, "secret") {
				t.Errorf("%s: %d bytes, warning %q: %v", location, len(data), warning, err)
			}
			if _, _, _, err := ccadb.Load(t.Context(), client, location, nil); (err == nil) != tt.alone {
				t.Errorf("%s with no last good copy: %v", location, err)
			}
		}
	}
}

func TestRealReports(t *testing.T) {
	certificates := parse(t, shareddata.Read(t, "ct", "ccadb", "AllCertificatePEMs-2026.csv"))
	if len(certificates.Rows) != 436 || certificates.Problems != nil {
		t.Errorf("%d rows: %v", len(certificates.Rows), certificates.Problems)
	}
	one := parse(t, shareddata.Read(t, "ct", "ccadb", "AllCertificateRecords-1row.csv"))
	if len(one.Rows) != 1 || one.Problems != nil || one.Rows[0].Full != nil || len(one.Rows[0].Partitioned) != 1 {
		t.Fatalf("%+v", one)
	}
	if missing := ccadb.Missing(certificates, one); len(missing) != 1 || !strings.HasPrefix(missing[0].String(), "c0ee0cce") {
		t.Errorf("missing %v", missing)
	}
}

func TestRealCertificates(t *testing.T) {
	for name, want := range map[string]int{"go-refuses.pem": 20, "one-key-several-names.pem": 173} {
		var rows [][]string
		for block, rest := pem.Decode(shareddata.Read(t, "ct", "ccadb", name)); block != nil; block, rest = pem.Decode(rest) {
			rows = append(rows, []string{"'" + string(pem.EncodeToMemory(block)) + "'"})
		}
		report, got := parse(t, table("PEM Info", rows...)), 0
		for _, issuer := range ccadb.Join(report) {
			if got += len(issuer.Certificates); want == 173 && len(issuer.Certificates) < 2 {
				t.Errorf("%s: key %s has one certificate", name, issuer.Key)
			}
		}
		if got != want {
			t.Errorf("%s: %d certificates: %v", name, got, report.Problems)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(table(mozilla, row(newCA("CA"), "\x1b", array("ab")), []string{"short"}))
	f.Add(table(v5, []string{strings.Repeat("0", 64), array("a"), `["\u001b"`}))
	f.Fuzz(func(t *testing.T, data []byte) {
		report, err := ccadb.Parse(data)
		if err != nil {
			return
		}
		for _, p := range report.Problems {
			if p.Line < 2 || p.Cause != text.Printable(p.Cause) {
				t.Errorf("problem %q", p)
			}
		}
		for _, issuer := range ccadb.Join(report) {
			if issuer.Doubt != "" && issuer.Partitioned != nil {
				t.Errorf("complete and in doubt: %+v", issuer)
			}
		}
	})
}
