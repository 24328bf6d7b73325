// Package drill holds what must be true of each role after a fault. The tests
// that fail one step after another, kill real processes and fill their disks
// bring the faults, and share these checks.
package drill

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A Series is a publisher with a witness and a CA, each of whose releases has
// other answers than the one before.
type Series struct {
	*st.World
	Last uint64 // the latest release that the client has had

	start        time.Time
	certificates []*simpki.Certificate
	policy       []byte // the verifiers', if it is not the publisher's
	auditor      *auditor.Auditor
	served       map[string][]byte // each tile and numbered bundle ever seen
}

// NewSeries returns a series with one sealed release.
func NewSeries(t testing.TB) *Series { return newSeries(st.New(t)) }

func newSeries(w *st.World) *Series {
	w.Witness("w", 0)
	w.OwnCA()
	s := &Series{World: w, start: w.Now(), certificates: w.Issue(3, 0), served: map[string][]byte{}}
	s.Finish()
	return s
}

// held returns the certificate that is on hold at a time.
func (s *Series) held(at time.Time) *simpki.Certificate {
	return s.certificates[int(at.Sub(s.start)/time.Minute)%len(s.certificates)]
}

// Next moves the clock and the hold, and returns the files of a new release.
func (s *Series) Next() []string {
	s.held(s.Now()).Restore()
	s.Advance(time.Minute)
	s.held(s.Now()).Revoke(s.Now(), simpki.Hold)
	return s.Everything()
}

// ExpectAnswers requires the answers that were true at the time of db's release.
func (s *Series) ExpectAnswers(db *client.DB) {
	s.T.Helper()
	for _, c := range s.certificates {
		if c == s.held(db.Info().AsOf) {
			s.Expect(db, "revoked", c)
		} else {
			s.Expect(db, "good", c)
		}
	}
}

// Verify requires what must hold at any moment: the client has its old release
// or a newer one, with the right answers; the audit is clean, so no number is
// used twice; and no file that a cache may keep for ever has changed or gone.
func (s *Series) Verify() {
	t := s.T
	t.Helper()
	text := s.policy
	if text == nil {
		text = s.Policy()
	}
	db := st.Must(s.Update(t.Context(), "db", text))(t)
	if s.ExpectAnswers(db); db.Info().Release < s.Last {
		t.Fatalf("the client went back from release %d to %d", s.Last, db.Info().Release)
	}
	s.Last = db.Info().Release

	if s.auditor == nil {
		policy := st.Must(formats.ParsePolicy(text))(t)
		s.auditor = st.Must(auditor.Open(auditor.Options{Policy: policy, Sources: []string{s.Data.Public()}, Now: s.Now}))(t)
		t.Cleanup(s.auditor.Close)
	}
	if r := st.Must(s.auditor.Pass(t.Context()))(t); len(r.Findings)+len(r.Inconclusive) > 0 {
		t.Fatalf("the audit is not clean: %+v", r)
	}

	immutable, n := regexp.MustCompile(`^(bundles/[0-9]+|tile/.*/[0-9]{1,3})$`), 0
	for _, path := range Files(t, s.Data.Public(), immutable) {
		data := st.Must(os.ReadFile(filepath.Join(s.Data.Public(), path)))(t)
		if old, ok := s.served[path]; ok && !bytes.Equal(old, data) {
			t.Fatalf("%s was served with other content before", path)
		}
		s.served[path], n = data, n+1
	}
	if n != len(s.served) {
		t.Fatalf("%d immutable files are gone", len(s.served)-n)
	}
}

// Restored lets Verify do without the partial tiles that are gone now. A copy has
// only those of its checkpoint and its bundles.
func (s *Series) Restored() {
	maps.DeleteFunc(s.served, func(path string, _ []byte) bool {
		_, err := os.Stat(filepath.Join(s.Data.Public(), path))
		return err != nil && strings.Contains(path, ".p/")
	})
}

// Finish requires that an undisturbed run makes a release which the client gets,
// and leaves no temporary file.
func (s *Series) Finish() {
	s.T.Helper()
	s.finish(s.Next())
}

func (s *Series) finish(paths []string) {
	s.T.Helper()
	r := s.Publish(paths...)
	if s.Verify(); s.Last != r.Release || len(r.Sealed.Missing) > 0 {
		s.T.Fatalf("the client has release %d after %+v", s.Last, r.Sealed)
	}
	ExpectTidy(s.T, string(s.Data))
}

// Files returns the files below dir whose slash-separated paths match.
func Files(t testing.TB, dir string, pattern *regexp.Regexp) (paths []string) {
	t.Helper()
	st.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() && pattern.MatchString(path) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// Litter returns the temporary files below dir, Tessera's among them.
func Litter(t testing.TB, dir string) []string {
	t.Helper()
	return Files(t, dir, regexp.MustCompile(`(^|/)\.tmp-|tile/.*/[0-9]{4,}$|(treeState|checkpoint)[0-9]+$`))
}

// ExpectTidy requires that there is no temporary file below dir.
func ExpectTidy(t testing.TB, dir string) {
	t.Helper()
	if left := Litter(t, dir); left != nil {
		t.Fatalf("left in %s: %s", dir, strings.Join(left, " "))
	}
}

// Replace makes the folder dir a copy of the folder from.
func Replace(t testing.TB, dir, from string) {
	t.Helper()
	old, _ := os.ReadDir(dir) // it may be missing, or a mount point
	for _, e := range old {
		st.Check(t, os.RemoveAll(filepath.Join(dir, e.Name())))
	}
	st.Check(t, os.CopyFS(dir, os.DirFS(from)))
}
