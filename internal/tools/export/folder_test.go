package export_test

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/export"
)

// generations returns exports that have no file in common.
func (s *scene) generations(n int) (exports []*export.Export) {
	s.options.Full = true
	for range n {
		s.pair(s.CA)
		s.release(cas{s.CA})
		exports = append(exports, st.Must(export.New(s.state(), s.Now()))(s.T))
	}
	return exports
}

func filtersIn(t *testing.T, dir string) (names []string) {
	for _, entry := range st.Must(os.ReadDir(dir))(t) {
		if strings.HasSuffix(entry.Name(), ".filter") || strings.HasSuffix(entry.Name(), ".delta") {
			names = append(names, entry.Name())
		}
	}
	return names
}

func TestRepeatedExport(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	dir := s.path("upki")
	foreign := []string{"20260304-1-default.filter", "0123456789abcdef01234567.delta"}
	for _, name := range foreign {
		st.Must(s.Write("upki/"+name, []byte("someone else's")))(t)
	}
	var before []string
	for _, e := range s.generations(3) {
		names := st.Must(e.Write(t.Context(), dir, export.Upki))(t)
		if got, want := filtersIn(t, dir), slices.Sorted(slices.Values(slices.Concat(names, before, foreign))); !slices.Equal(got, want) {
			t.Fatalf("release %d leaves %v, want %v", e.Release, got, want)
		}
		before = names

		// A second run changes nothing, but mends what is lost or damaged.
		whole := st.Snapshot(t, dir)
		st.Check(t, os.Remove(filepath.Join(dir, "index.bin")))
		st.Check(t, os.Truncate(filepath.Join(dir, names[0]), 9))
		st.Must(e.Write(t.Context(), dir, export.Upki))(t)
		if !maps.Equal(st.Snapshot(t, dir), whole) {
			t.Fatal("exporting again gave another folder")
		}
	}
}

func TestFirefoxHasOneSet(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	s.pair(s.CA)
	for n, want := range []int{1, 2, 1} {
		s.options.Full = n == 2
		s.release(cas{s.CA})
		names := s.export().firefox.names
		if got := filtersIn(t, s.path("firefox")); len(got) != want || names[0] != "crlite.filter" {
			t.Fatalf("release %d leaves %v, and lists %v", n+1, got, names)
		}
	}
}

// A reader is never left with an index whose files are missing, and of exports
// that race, the newest stays.
func TestConcurrentUse(t *testing.T) {
	pace.LongConcurrent(t)
	s := newScene(t, 1)
	exports, dir := s.generations(6), s.path("upki")
	st.Must(exports[0].Write(t.Context(), dir, export.Upki))(t)
	index := func() []byte { return st.Must(os.ReadFile(filepath.Join(dir, "index.bin")))(t) }
	var writers sync.WaitGroup
	for range 3 {
		writers.Go(func() {
			for _, e := range exports {
				if _, err := e.Write(t.Context(), dir, export.Upki); err != nil && !strings.Contains(err.Error(), "the database only release") {
					t.Error(err)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { writers.Wait(); close(done) }()
	for running := true; running; {
		select {
		case <-done:
			running = false
		default:
		}
		opened := index()
		if _, err := readCache(dir); err != nil && bytes.Equal(opened, index()) {
			t.Error(err)
		}
	}
	want := st.Must(exports[5].Write(t.Context(), s.path("newest"), export.Upki))(t)
	if got := st.Must(readCache(dir))(t).names; !slices.Equal(got, want) {
		t.Errorf("the index has %v, want %v", got, want)
	}
}

func TestRefusedFolders(t *testing.T) {
	s := newScene(t, 1)
	exports := s.generations(2)
	refuse := func(e *export.Export, dir string, format export.Format, why string) {
		t.Helper()
		before := st.Snapshot(t, dir)
		_, err := e.Write(t.Context(), dir, format)
		if st.WantError(t, err, why); !maps.Equal(st.Snapshot(t, dir), before) {
			t.Errorf("%v, and yet the folder changed", err)
		}
	}
	for _, c := range []struct{ name, content, why string }{
		{"manifest.json", `{"generated_at": 1, "comment": "", "files": []}`, "manifest.json was not written by"},
		{"manifest.json", "not JSON", "manifest.json was not written by"},
		{"manifest.json", `{"limelite": {"version": 2}}`, "upgrade"},
		{"index.bin", "upkiidx1", "index.bin was not written by"},
		{"crlite.filter", "Mozilla's", "crlite.filter was not written by"},
	} {
		dir := t.TempDir()
		st.Check(t, os.WriteFile(filepath.Join(dir, c.name), []byte(c.content), 0o644))
		refuse(exports[0], dir, export.Upki, c.why)
		refuse(exports[0], dir, export.Firefox, c.why)
	}
	dir := s.path("upki")
	st.Must(exports[1].Write(t.Context(), dir, export.Upki))(t)
	refuse(exports[0], dir, export.Upki, "holds release 2")
	refuse(exports[1], dir, export.Firefox, "for upki")
	exports[1].Origin = "other.example"
	refuse(exports[1], dir, export.Upki, "an export of "+st.Origin)
}
