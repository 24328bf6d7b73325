package filterfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

func vectorInput(t *testing.T) Input {
	t.Helper()
	return Input{Known: vector(t, "input/known"), Revoked: vector(t, "input/revoked"), CTLogs: vector(t, "input/ct-logs.json")}
}

// folder returns a folder with the file of one issuer.
func folder(t *testing.T, issuer byte, lines string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, crlitedir.FileName(filter.Issuer{issuer})), []byte(lines), 0o644); err != nil {
		t.Fatal(err)
	}
	return dir
}

func build(t *testing.T, in Input, out Output) Built {
	t.Helper()
	out.Path = filepath.Join(t.TempDir(), "filter")
	built, err := Build(t.Context(), in, out)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func verify(t *testing.T, path string, in Input) Verified {
	t.Helper()
	v, err := open(t, path).Verify(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestVerifyMozillaFiles(t *testing.T) {
	full, delta := vectorInput(t), vectorInput(t)
	delta.Previous = vector(t, "input/revoked-prev")
	for _, tt := range []struct {
		pattern        string
		in             Input
		files          int
		revoked, wrong uint64
	}{
		{"cascade-*.filter", full, 4, 1662, 0},
		{"clubcard-v?.filter", full, 2, 1662, 0},
		{"nonpeer/*.filter", full, 2, 1662, 0},
		{"clubcard-prev-*", full, 2, 1662, 57},
		{"*.delta", delta, 2, 57, 0},
		{"*.stash", delta, 1, 57, 0},
	} {
		paths, err := filepath.Glob(vector(t, tt.pattern))
		if err != nil || len(paths) != tt.files {
			t.Fatalf("%s: found %q, %v", tt.pattern, paths, err)
		}
		for _, path := range paths {
			v := verify(t, path, tt.in)
			if v.Revoked != tt.revoked || v.Revoked+v.Good != 20000 || v.Wrong != tt.wrong || v.Matches != (tt.wrong == 0) {
				t.Errorf("got %+v", v)
			}
		}
	}
}

func TestBuildReplacesMozillas(t *testing.T) {
	full, delta := vectorInput(t), vectorInput(t)
	delta.Previous = vector(t, "input/revoked-prev")
	for _, tt := range []struct {
		out     Output
		version int
		theirs  string
	}{
		{Output{Format: "clubcard"}, 4, "clubcard-v4.filter"},
		{Output{Format: "clubcard", V3: true}, 3, "clubcard-v3.filter"},
		{Output{Format: "cascade"}, 2, "cascade-v2-sha256ctr.filter"},
	} {
		built := build(t, delta, tt.out)
		if !verify(t, built.Full.Path, full).Matches || !verify(t, built.Delta.Path, delta).Matches {
			t.Errorf("%+v does not match its input", tt.out)
		}
		if got := inspect(t, built.Full.Path, Input{}).Version; got != tt.version {
			t.Errorf("%+v has version %d", tt.out, got)
		}
		if theirs := open(t, vector(t, tt.theirs)).size; built.Full.Bytes >= theirs {
			t.Errorf("%+v takes %d bytes, and Mozilla's %d", tt.out, built.Full.Bytes, theirs)
		}
	}
}

func TestVerifyFindsMissingIssuer(t *testing.T) {
	built := build(t, Input{Known: folder(t, 1, "01\n"), Revoked: t.TempDir()}, Output{Format: "clubcard"})
	v := verify(t, built.Full.Path, Input{Known: folder(t, 2, "01\n"), Revoked: t.TempDir()})
	if v.Matches || len(v.Missing) != 1 || v.Missing[0] != (filter.Issuer{2}) {
		t.Errorf("got %+v", v)
	}
}

// Serial 0b was on the old CRL, but in no old filter, since it was not known.
func TestDeltaCarriesSerialRevokedBeforeItWasKnown(t *testing.T) {
	revoked := folder(t, 1, "010a\n010b\n")
	in := Input{Known: folder(t, 1, "0a\n0b\n0c\n"), Revoked: revoked, Previous: revoked}
	if built := build(t, in, Output{Format: "cascade"}); len(built.Warnings) != 1 {
		t.Errorf("without the old known folder: got %+v, want a warning", built)
	}
	in.PreviousKnown = folder(t, 1, "0a\n0c\n")
	built := build(t, in, Output{Format: "cascade"})
	got := ask(t, filter.Issuer{1}.String()+" 0b", open(t, built.Delta.Path))
	if got[0] != "revoked" || built.Delta.Revoked != 1 || built.Warnings != nil {
		t.Errorf("got %q from %+v", got, built)
	}
}

func TestFailedBuildLeavesNothing(t *testing.T) {
	known, revoked, dir := folder(t, 1, "0a\n"), folder(t, 1, "010a\n"), t.TempDir()
	path := filepath.Join(dir, "filter")
	plain, delta := Input{Known: known, Revoked: revoked}, Input{Known: known, Revoked: revoked, Previous: revoked}
	underFile := filepath.Join(known, crlitedir.FileName(filter.Issuer{1}), "filter")
	for _, tt := range []struct {
		in   Input
		out  Output
		want string
	}{
		{plain, Output{Format: "bloom", Path: path}, "unknown format"},
		{plain, Output{Format: "cascade", V3: true, Path: path}, "--v3"},
		{plain, Output{Format: "cascade"}, "--out is empty"},
		{plain, Output{Format: "cascade", Path: dir}, "not a regular file"},
		{plain, Output{Format: "cascade", Path: path, DeltaPath: path + "2"}, "needs --previous"},
		{delta, Output{Format: "cascade", Path: path, DeltaPath: dir + "/./filter"}, "cannot hold both"},
		{delta, Output{Format: "cascade", Path: underFile, DeltaPath: path}, known},
		{delta, Output{Format: "cascade", Path: path, DeltaPath: underFile}, known},
		{Input{Known: known, Revoked: revoked, PreviousKnown: known}, Output{Format: "cascade", Path: path}, "needs --previous"},
		{Input{Known: known, Revoked: revoked, Reasons: "some"}, Output{Format: "cascade", Path: path}, "some"},
		{Input{Known: known, Revoked: filepath.Join(dir, "absent")}, Output{Format: "clubcard", Path: path}, "absent"},
		{Input{Known: folder(t, 1, "0a\nzz\n"), Revoked: revoked}, Output{Format: "clubcard", Path: path}, "zz"},
	} {
		if _, err := Build(t.Context(), tt.in, tt.out); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%+v: got %v, want %q", tt.out, err, tt.want)
		}
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Fatalf("%+v left %v, %v", tt.out, left, err)
		}
	}
}
