package ct_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

func (w *world) files(pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(w.spool.Dir, w.server.ID.String(), pattern))
	if err != nil {
		w.Fatal(err)
	}
	return paths
}

func TestSpoolIsOnlyACache(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(path string) error{
		"lost":      os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 1000) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, formats.StaticCT)
			w.issue(350)
			w.follow()
			batch, err := w.spool.Pending(w.log, nil)
			if err := errors.Join(err, harm(w.files("*200-*300.segment")[0])); err != nil {
				t.Fatal(err)
			}
			for _, err = range batch.Entries() {
				continue
			}
			if err == nil {
				t.Error("a batch hid the loss of its segment")
			}
			w.expect(w.issued[:200])
			w.follow()
			w.expect(w.issued)

			w.issue(10)
			w.follow()
			w.spool.Dir = t.TempDir()
			w.expect(w.issued[:350])
			w.follow()
			w.expect(w.issued)
		})
	}
}

func TestLoggedReadingDecides(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.RFC6962)
	w.issue(130)
	w.follow()
	w.release()
	old := w.logged
	for range 2 {
		w.issue(120)
		w.follow()
	}
	w.release()
	if left := w.files("*.segment"); len(left) > 0 {
		t.Errorf("Prune left %v", left)
	}
	w.issue(50)
	w.follow()

	w.logged, w.taken = old, w.taken[:130]
	w.expect(w.issued[:130])
	w.follow()
	w.expect(w.issued)
}

func TestSegmentsOfAnotherBranchAreIgnored(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.issue(100)
	w.follow()
	w.release()
	w.server.Fork(50)
	w.issue(150)
	if _, err := w.spool.Follow(t.Context(), w.client, w.log, nil, nil); err != nil {
		t.Fatal(err)
	}
	w.issued = w.issued[:100]
	w.expect(w.issued)
}

func TestReadingOfAnotherLog(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.follow()
	w.release()
	w.log = cttest.New(t, "Other", w.now).Describe(formats.StaticCT)
	if _, err := w.spool.Pending(w.log, w.logged); err == nil {
		t.Error("Pending took it")
	}
	if _, err := w.try(); err == nil {
		t.Error("Follow took it")
	}
}

func TestFollowersTakeTurns(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.spool.SegmentSize = 256
	w.issue(600)
	dir := filepath.Join(w.spool.Dir, w.server.ID.String())
	unlock, err := durable.TryLock(filepath.Join(dir, "lock"))
	if err := errors.Join(err, os.WriteFile(filepath.Join(dir, ".tmp-limelite-1"), nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := w.spool.Follow(ended, w.client, w.log, nil, nil); !errors.Is(err, context.Canceled) || len(w.files(".tmp-*")) != 1 {
		t.Fatalf("did not wait for the lock: %v", err)
	}
	var followers sync.WaitGroup
	for range 3 {
		followers.Go(func() {
			if _, err := w.try(); err != nil {
				t.Error(err)
			}
		})
	}
	unlock()
	followers.Wait()
	tiles := 0
	for _, request := range w.server.Requests() {
		if asksEntries(request) {
			tiles++
		}
	}
	if w.expect(w.issued); tiles != 3 || len(w.files(".tmp-*")) != 0 {
		t.Errorf("fetched %d tiles, and left %v", tiles, w.files(".tmp-*"))
	}
}

func TestReleaseDuringARead(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(350)
		if _, err := w.spool.Follow(w.Context(), w.client, w.log, nil, func(done, _ int64) { w.expect(w.issued[:done]) }); err != nil {
			w.Fatal(err)
		}
		w.expect(w.issued)
	})
}
