package storagetest

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// Contract tests an empty store against what storage.Store promises.
func Contract(t *testing.T, s storage.Store) {
	ctx := t.Context()
	read := func(path string) string { return string(st.Must(public.InStore(s).File(ctx, path, 100))(t)) }
	list := func() (paths []string) {
		for f, err := range s.List(ctx, "blobs") {
			if st.Check(t, err); f.Size != 3 || time.Since(f.Modified).Abs() > time.Hour {
				t.Errorf("listed %+v", f)
			}
			paths = append(paths, f.Path)
		}
		return slices.Sorted(slices.Values(paths))
	}
	if _, _, err := s.Open(ctx, "blobs/a/1"); !errors.Is(err, fs.ErrNotExist) || list() != nil {
		t.Fatalf("an empty store gives %v, and lists %v", err, list())
	}

	for _, path := range []string{"blobs/a/1", "blobs/b/2", "blobs/a/1", "blobs2/3"} {
		st.Check(t, s.Put(ctx, path, []byte("abc")))
	}
	if got := list(); !slices.Equal(got, []string{"blobs/a/1", "blobs/b/2"}) || read("blobs/a/1") != "abc" {
		t.Errorf("it lists %v", got)
	}
	st.Check(t, errors.Join(s.Delete(ctx, "blobs/b/2"), s.Delete(ctx, "blobs/b/2")))
	has := func(path string, size int64) bool { return st.Must(s.Has(ctx, path, size))(t) }
	if !has("blobs/a/1", 3) || has("blobs/a/1", 4) || has("blobs/b/2", 3) {
		t.Error("Has is wrong")
	}

	// Of writers that saw the same file, one wins.
	for old, round := []byte(nil), byte('a'); round < 'f'; old, round = []byte(read("checkpoint")), round+1 {
		var winners atomic.Int32
		var writers sync.WaitGroup
		for i := range byte(4) {
			writers.Go(func() {
				if err := s.Swap(ctx, "checkpoint", old, []byte{round, '0' + i}); err == nil {
					winners.Add(1)
				} else if !errors.Is(err, storage.ErrChanged) {
					t.Error(err)
				}
			})
		}
		if writers.Wait(); winners.Load() != 1 || read("checkpoint")[0] != round {
			t.Fatalf("%d writers won, and left %q", winners.Load(), read("checkpoint"))
		}
	}
	if err := s.Swap(ctx, "absent", []byte{}, []byte("x")); !errors.Is(err, storage.ErrChanged) {
		t.Errorf("swapping an absent file for an empty one: %v", err)
	}
}
