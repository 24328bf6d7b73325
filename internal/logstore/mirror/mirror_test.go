package mirror_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A site is a world, and a folder that mirrors it.
type site struct {
	*st.World
	dir string
}

func newSite(t *testing.T) site { return site{st.New(t), t.TempDir()} }

// day publishes a day's certificates and one revocation.
func (s site) day() {
	s.Advance(simpki.Day)
	s.Issue(3, time.Hour)[0].Revoke(s.Now(), simpki.KeyCompromise)
	s.Publish(s.Everything()...)
}

func (s site) mirror(policy ...string) *mirror.Mirror {
	return &mirror.Mirror{
		Policy: st.Must(formats.ParsePolicy(s.Policy(policy...)))(s.T),
		From:   st.Must(public.Open(s.URL, nil))(s.T), To: storage.Folder(s.dir),
	}
}

func (s site) refresh(m *mirror.Mirror) (*mirror.Result, error) {
	return m.Refresh(s.T.Context(), s.Now())
}

// expect requires that the copy serves a client and an auditor the given release.
func (s site) expect(release uint64, policy ...string) {
	s.T.Helper()
	db := st.Must(client.Update(s.T.Context(), s.dir+"/.db", client.Options{Policy: s.Policy(policy...), Source: s.dir, Now: s.Now}))(s.T)
	r := st.Must(s.Audit(s.T.Context(), s.Policy(policy...), s.dir))(s.T)
	if got := db.Info().Release; got != release || r.Verdict() != "clean" {
		s.T.Fatalf("the copy gives release %d, want %d, and the audit %+v", got, release, r)
	}
}

// files returns the digests of the published files below dir, by path.
func files(t testing.TB, dir string) map[string]formats.Digest {
	published := map[string]formats.Digest{}
	for path, digest := range st.Snapshot(t, dir) {
		if path = strings.TrimPrefix(path, dir); !strings.Contains(path, "/.") {
			published[path] = digest
		}
	}
	return published
}

// expectSame requires that the copy has every file but unused partial tiles, and no other.
func (s site) expectSame() {
	s.T.Helper()
	got, want := files(s.T, s.dir), files(s.T, s.Data.Public())
	maps.DeleteFunc(want, func(path string, _ formats.Digest) bool {
		_, copied := got[path]
		return !copied && strings.Contains(path, ".p/")
	})
	if !maps.Equal(got, want) {
		s.T.Fatalf("the copy has %d files, which are not the source's %d", len(got), len(want))
	}
}

func TestRefresh(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	s := newSite(t)
	_, err := s.refresh(s.mirror())
	st.WantError(t, err, "nothing is sealed yet")

	s.day()
	witness := s.Witness("w", 0) // the first bundle does not meet this policy
	s.day()
	witness.Down.Store(true)
	st.Must(s.Release(t.Context(), publisher.Request{}))(t)
	st.Must(s.refresh(s.mirror()))(t)
	s.expect(2)

	witness.Down.Store(false)
	s.day()
	s.day()
	if r := st.Must(s.refresh(s.mirror()))(t); r.Release != 5 || r.Files == 0 {
		t.Errorf("%+v", r)
	}
	s.expectSame()
	s.expect(5)
	if r := st.Must(s.refresh(s.mirror()))(t); r.Files != 0 {
		t.Errorf("with nothing new it wrote %d files", r.Files)
	}
}

func TestTileBoundaries(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSite(t)
	blob := []byte("one blob for all")
	st.Check(t, logwriter.Store{Dir: s.Data.Public()}.PutBlob(blob))
	leaf := formats.Leaf{Kind: formats.KindSource, Ref: formats.RefOf(blob)}.Marshal()
	var held int
	for _, size := range []int{1, 255, 256, 257, 65_537, 66_000} {
		c := &mirror.Copy{From: public.Folder(s.Data.Public()), To: storage.Folder(s.dir)}
		st.Check(t, s.WithLog(t.Context(), func(log logwriter.Log) error {
			st.Check(t, log.Append(t.Context(), int64(held), slices.Repeat([][]byte{leaf}, size-held)...))
			c.Checkpoint = st.Must(verify.ReadCheckpoint(st.Must(log.Checkpoint(t.Context()))(t)))(t)
			return nil
		}))
		st.Check(t, c.Run(t.Context()))
		s.expectSame()
		for _, err := range public.Folder(s.dir).Tree(t.Context(), c.Checkpoint.Tree).Leaves(int64(held)) {
			st.Check(t, err)
			held++
		}
		if held != size {
			t.Fatalf("the copy has %d entries, want %d", held, size)
		}
	}
}

// A failing store fails from one of its writes on.
type failing struct {
	storage.Store
	left atomic.Int64
}

var errInjected = errors.New("injected")

func (f *failing) Put(ctx context.Context, path string, data []byte) error {
	if f.left.Add(-1) < 0 {
		return errInjected
	}
	return f.Store.Put(ctx, path, data)
}

func (f *failing) Swap(ctx context.Context, path string, old, data []byte) error {
	if f.left.Add(-1) < 0 {
		return errInjected
	}
	return f.Store.Swap(ctx, path, old, data)
}

func TestEachWriteFails(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSite(t)
	s.day()
	st.Must(s.refresh(s.mirror()))(t)
	s.day()
	s.day()
	for n := int64(0); ; n++ {
		again := site{s.World, t.TempDir()}
		st.Check(t, os.CopyFS(again.dir, os.DirFS(s.dir)))
		m, store := again.mirror(), &failing{Store: storage.Folder(again.dir)}
		m.To = store
		store.left.Store(n)
		if _, err := again.refresh(m); err == nil && n > 20 {
			return
		} else if !errors.Is(err, errInjected) {
			t.Fatalf("write %d: %v", n, err)
		}
		again.expect(1)
		st.Must(again.refresh(again.mirror()))(t)
		again.expectSame()
	}
}

func TestDamagedSource(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSite(t)
	s.day()
	old := files(t, s.Data.Public())
	st.Must(s.refresh(s.mirror()))(t)
	s.day()
	s.day()
	whole := site{s.World, t.TempDir()}
	st.Check(t, os.CopyFS(whole.dir, os.DirFS(s.dir)))
	st.Must(whole.refresh(whole.mirror()))(t)

	right := files(t, whole.dir)
	for path, digest := range right {
		// The two that are not read have the content of the latest bundle.
		if old[path] == digest || path == "/checkpoint" || path == "/bundles/3" {
			continue
		}
		name := filepath.Join(s.Data.Public(), path)
		data := st.Must(os.ReadFile(name))(t)
		for _, damage := range []func() error{func() error { return os.WriteFile(name, data[:len(data)-1], 0o644) }, func() error { return os.Remove(name) }} {
			st.Check(t, damage())
			again := site{s.World, t.TempDir()}
			st.Check(t, os.CopyFS(again.dir, os.DirFS(s.dir)))
			_, err := again.refresh(again.mirror())
			for copied, got := range files(t, again.dir) {
				if got != old[copied] && got != right[copied] {
					t.Fatalf("with %s damaged, the copy took a wrong %s", path, copied)
				}
			}
			// What the mirror encodes itself, or a release need not have, may be missed.
			if optional := strings.Contains(path, ".p/") || path == "/bundles/2"; err == nil && !optional {
				t.Fatalf("with %s damaged, the mirror went on", path)
			}
		}
		st.Check(t, os.WriteFile(name, data, 0o644))
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.day()
	backup := site{s.Fork(), s.dir}
	s.day()
	st.Must(s.refresh(s.mirror()))(t)
	before := files(t, s.dir)

	if _, err := backup.refresh(backup.mirror()); !errors.Is(err, mirror.ErrAhead) {
		t.Errorf("from a source that is behind: %v", err)
	}
	for range 2 { // at the same size, and at a larger one
		backup.day()
		if _, err := backup.refresh(backup.mirror()); !errors.Is(err, public.ErrFork) {
			t.Errorf("from a fork: %v", err)
		}
	}
	s.day()
	s.OwnCA()
	_, err := s.refresh(s.mirror())
	st.WantError(t, err, "refusing release 3")
	if !maps.Equal(before, files(t, s.dir)) {
		t.Error("the copy has changed")
	}
	_, err = s.refresh(site{s.World, s.Data.Public()}.mirror())
	st.WantError(t, err, "a publisher's own folder")
}

func TestRepair(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.day()
	s.day()
	st.Must(s.refresh(s.mirror()))(t)
	m := s.mirror()
	if m.Repair = true; st.Must(s.refresh(m))(t).Files > 2 { // the partial tiles of the first bundle
		t.Error("it rewrote a whole copy")
	}
	for path := range files(t, s.dir) {
		if data := st.Must(os.ReadFile(s.dir + path))(t); path != "/checkpoint" {
			data[len(data)/2] ^= 1
			st.Check(t, os.WriteFile(s.dir+path, data, 0o644))
		}
	}
	st.Must(s.refresh(m))(t)
	s.expectSame()
}

func TestPrunedSource(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSite(t)
	for range 8 {
		s.day()
	}
	const allow = "min-retention 2d"
	pruning := s.mirror(allow)
	pruning.Retention = simpki.Day
	_, err := s.refresh(pruning)
	st.WantError(t, err, "less than the policy's min-retention")
	if pruning.Retention = 2 * simpki.Day; st.Must(s.refresh(pruning))(t).Pruned == 0 {
		t.Fatal("nothing was pruned")
	}

	for days, ok := range map[int]bool{1: true, 2: true, 4: false} {
		policy, second := fmt.Sprintf("min-retention %dd", days), site{s.World, t.TempDir()}
		m := second.mirror(policy)
		m.From = public.Folder(s.dir)
		if _, err := second.refresh(m); (err == nil) != ok {
			t.Errorf("with %s: %v", policy, err)
		} else if ok {
			second.expect(8, policy)
		}
	}
}
