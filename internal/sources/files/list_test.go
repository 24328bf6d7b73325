package files

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

const indexSample = "V\t300102150405Z\t\t1000\tunknown\t/O=Z\xfcrich AG/CN=a b\n" +
	"R\t20500102150405Z\t250304050607Z,keyCompromise\t8F\tunknown\t/CN=b\n" +
	"R\t300102150405Z\t250304050607Z\t00\tunknown\t/CN=c\n" +
	"R\t300102150405Z\t250304050607Z,holdInstruction,holdInstructionReject\t0001\tunknown\t/CN=d\n" +
	"R\t300102150405Z\t250304050607Z,CAkeyTime,20250101000000Z\t02\tunknown\t/CN=e\n" +
	"E\t991231235959Z\t\t03\tunknown\t\n"

const indexRows = `1000 2030-01-02T15:04:05 valid
008f 2050-01-02T15:04:05 revoked at 2025-03-04T05:06:07 for 1
00 2030-01-02T15:04:05 revoked at 2025-03-04T05:06:07
01 2030-01-02T15:04:05 held at 2025-03-04T05:06:07 for 6
02 2030-01-02T15:04:05 revoked at 2025-03-04T05:06:07 for 2
03 1999-12-31T23:59:59 expired`

func TestIndex(t *testing.T) {
	for _, content := range []string{
		indexSample,
		"# our CA\n\n" + strings.ReplaceAll(indexSample, "\t", "    "),
		powerShell(indexSample),
		gzipped(t, strings.TrimSuffix(indexSample, "\n")),
	} {
		wantRows(t, "anything", content, indexRows)
	}
	wantRows(t, "index.txt", "", "")

	for row, want := range map[string]string{
		"X\t300102150405Z\t\t04\tunknown\t/CN=x":                      "line 7: a row",
		"V\t301302150405Z\t\t04\tunknown\t/CN=x":                      `line 7: expiry "301302150405Z"`,
		"V\t300102150405Z\t\t0G\tunknown\t/CN=x":                      `line 7: serial "0G"`,
		"V\t300102150405Z\t\t04":                                      "cut short",
		"R\t300102150405Z\t\t04\tunknown\t/CN=x":                      "line 7: revocation",
		"V\t300102150405Z\t250304050607Z\t04\tunknown\t/CN=x":         "says the certificate is valid",
		"R\t300102150405Z\t250304050607Z,boredom\t04\tunknown\t/CN=x": "not a revocation reason",
		strings.Repeat("V\t300102150405Z\t\t04\tunknown\t/CN=x", 2):   "two rows",
	} {
		wantRefused(t, "index.txt", indexSample+row, "index.txt: ", want)
	}
}

// Read as a CSV, an index would lose its reasons and holds.
func TestIndexFromSpreadsheet(t *testing.T) {
	wantRefused(t, "index.txt", strings.ReplaceAll(indexSample, "\t", ";"), "line 1", "give the CA's own file")
}

func TestIndexBackup(t *testing.T) {
	const valid, revoked = "V\t300102150405Z\t\t01\tunknown\t/CN=a\n", "R\t300102150405Z\t250304050607Z\t01\tunknown\t/CN=a\n"
	dir := tree(t, map[string]string{
		"index.txt":      revoked,
		"index.txt.old":  valid,
		"index.txt.attr": "unique_subject = no\n",
		"index.txt~":     valid + "V\t300102150405Z\t\t02\tunknown\t/CN=deleted\n",
	})
	old := filepath.Join(dir, "index.txt.old")
	for _, s := range []*Set{read(t, dir), read(t, old, dir)} {
		if summary(s) != "list list" {
			t.Fatalf("got %q: %v", summary(s), s.Skipped)
		}
		if got, want := rows(t, s.Lists[0])+"; "+rows(t, s.Lists[1]), "01 2030-01-02T15:04:05 revoked at 2025-03-04T05:06:07; 02 2030-01-02T15:04:05"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if s := read(t, old); summary(s) != "list" {
		t.Errorf("the backup alone gives %q", summary(s))
	}
}

const knownName = "-_-_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

func TestKnown(t *testing.T) {
	wantRows(t, "known/"+knownName, "0001\nFF\n\n@0000000070dbd880\n0080\n", "0001\nff\n0080 <=2030-01-01T01:00:00")
	wantRows(t, "known/"+knownName+".gz", gzipped(t, powerShell("0001\n")), "0001")
	wantRows(t, "known/"+knownName, "", "")
	wantRows(t, knownName, "0001\n7f01\n", "0001\n7f01")
	wantRows(t, "serials", "@0000000070dbd880\n01", "01 <=2030-01-01T01:00:00")
	wantRefused(t, knownName, "0001\n0a7f\n", "known/ or revoked/")
	wantRefused(t, "known/"+knownName, "01\n123\n", "line 2", "whole bytes")
	wantRefused(t, "known/"+knownName, "01\n@123\n", `line 2: expiry "@123"`)
	wantRefused(t, "known/"+knownName, "01\n"+strings.Repeat("00", 256), "line 2", "longer than 255")

	s := read(t, tree(t, map[string]string{"known/" + knownName: "7f\n", "revoked/" + knownName: "017f\n", "delta/" + knownName: ""}))
	if summary(s) != "list skip skip" || s.Lists[0].Issuer != (formats.Issuer{0xfb, 0xff, 0xbf}) {
		t.Errorf("got %q, %v", summary(s), s.Lists)
	}
}

func TestKnownIsStreamed(t *testing.T) {
	dir := tree(t, map[string]string{"known/" + knownName: strings.Repeat("7f\n", 5000)})
	s, err := limits{file: headSize, stream: 1 << 20}.read(t.Context(), []string{dir})
	check(t, err)
	if summary(s) != "list" {
		t.Fatalf("got %q: %v", summary(s), s.Skipped)
	}
	l := s.Lists[0]
	for _, err := range l.Entries {
		check(t, err)
		break
	}
	if got := strings.Count(rows(t, l), "7f"); got != 5000 {
		t.Errorf("a second pass gives %d rows, want 5000", got)
	}
	check(t, os.WriteFile(l.Path, []byte("7e\n"), 0o600))
	for _, err = range l.Entries {
		break
	}
	wantError(t, err, l.Path, "changed")
}

func TestMozillaInput(t *testing.T) {
	s := read(t, shareddata.Path(t, "mozilla", "vectors", "input"))
	total := 0
	for _, l := range s.Lists {
		if want := filepath.Join("known", base64.URLEncoding.EncodeToString(l.Issuer[:])); !strings.HasSuffix(l.Path, want) {
			t.Errorf("%s is read as %s", l.Path, want)
		}
		total += 1 + strings.Count(rows(t, l), "\n")
	}
	if len(s.Lists) != 8 || total != 20000 {
		t.Errorf("%d lists with %d serials, want 8 with 20000", len(s.Lists), total)
	}
}
