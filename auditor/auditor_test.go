package auditor_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// honest returns a world with one release, and a revocation that is newer.
func honest(t *testing.T) *st.World {
	w := st.New(t)
	c := w.Issue(30, 0)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.Advance(time.Hour)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	return w
}

func TestSplitView(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := honest(t)
	behind, fork := w.Fork(), w.Fork()
	w.Publish(w.Everything()...)
	fork.Publish(fork.Everything()...)
	audit := func(want string, sources ...string) {
		t.Helper()
		if r := st.Must(w.Audit(t.Context(), w.Policy(), sources...))(t); st.Codes(r.Findings) != want || len(r.Inconclusive) > 0 {
			t.Errorf("%+v, want %q", r, want)
		}
	}
	audit("", behind.URL, w.Data.Public())
	audit("", fork.URL)
	audit("split-view", w.URL, fork.URL)
	fork.Publish()
	audit("split-view", w.URL, fork.Data.Public())

	// One server shows clients a bundle of the other view.
	bundle := st.Must(os.ReadFile(filepath.Join(w.Data.Public(), "bundle")))(t)
	st.Check(t, os.WriteFile(filepath.Join(fork.Data.Public(), "bundle"), bundle, 0o644))
	audit("split-view", fork.URL)
}

// Whatever happens to a file on the way, an honest publisher is not accused.
// If the audit needed the file, it says so.
func TestDamageIsInconclusive(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := honest(t)
	w.Publish(w.Everything()...)
	mirror, policy := w.Fork(), w.Policy()
	for path := range st.Snapshot(t, w.Data.Public()) {
		data := st.Must(os.ReadFile(path))(t)
		if len(data) == 0 || strings.Contains(path, ".state") {
			continue
		}
		flipped := slices.Clone(data)
		flipped[len(data)/2] ^= 1
		for _, damage := range []func() error{
			func() error { return os.WriteFile(path, flipped, 0o644) },
			func() error { return os.Remove(path) },
		} {
			st.Check(t, damage())
			r, err := w.Audit(t.Context(), policy, w.Data.Public())
			blob := strings.Contains(path, "blobs")
			if (err != nil) != (filepath.Base(path) == "checkpoint") || err == nil && (len(r.Findings) > 0 || blob && len(r.Inconclusive) == 0) {
				t.Errorf("%s: %+v, %v", path, r, err)
			}
			if blob {
				if r := st.Must(w.Audit(t.Context(), policy, w.Data.Public(), mirror.Data.Public()))(t); len(r.Findings)+len(r.Inconclusive) > 0 {
					t.Errorf("%s, with a mirror: %+v", path, r)
				}
			}
		}
		st.Check(t, os.WriteFile(path, data, 0o644))
	}
}

func TestStoppedLog(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	expect := func(want string) {
		t.Helper()
		if r := st.Must(w.Audit(t.Context(), w.Policy()))(t); len(r.Findings) > 0 || st.Codes(r.Inconclusive) != want {
			t.Errorf("%+v, want %q", r, want)
		}
	}
	expect("no-release")
	w.Publish(w.Everything()...)
	w.OwnCA()
	expect("below-quorum")
	w.Publish()
	expect("")
	w.Advance(4 * simpki.Day)
	expect("no-release")
}

func TestAuditNeedsAPolicy(t *testing.T) {
	t.Parallel()
	_, err := auditor.Audit(t.Context(), auditor.Options{Sources: []string{t.TempDir()}})
	st.WantError(t, err, "needs a policy")
}
