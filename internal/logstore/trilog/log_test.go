package trilog_test

import (
	"cmp"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/trillian"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	tt "github.com/limelite-pki/limelite/internal/testing/trilogtest"
)

func TestConformance(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	t.Run("Tessera", func(t *testing.T) { t.Parallel(); tt.Conformance(t, "", 1300) })
	t.Run("Trillian", func(t *testing.T) { t.Parallel(); tt.Conformance(t, tt.NewServer(t).Address, 65_537) })
}

func TestSharing(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	tt.Sharing(t, tt.NewServer(t).Address)
}

// start returns a log in Trillian with two entries.
func start(t *testing.T) (*tt.Server, *tt.Site, [][]byte) {
	t.Parallel()
	server, entries := tt.NewServer(t), tt.Numbered("first", 2)
	s := tt.NewSite(t, server.Address, tt.NewKey(t)).Moved()
	st.Check(t, s.Append(0, entries...))
	return server, s, entries
}

// onAdd runs f in place of the request that starts at an index, and removes the hook.
func onAdd(server *tt.Server, index int64, f func(do func() error) error) {
	server.Intercept(func(request proto.Message, do func() error) error {
		if r, ok := request.(*trillian.AddSequencedLeavesRequest); !ok || r.Leaves[0].LeafIndex != index {
			return do()
		}
		server.Intercept(nil)
		return f(do)
	})
}

var errCutOff = status.Error(codes.Unavailable, "cut off")

func wantConflict(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, logwriter.ErrConflict) {
		t.Fatalf("got %v, want a conflict", err)
	}
}

func TestCheckpointKeepsTheFence(t *testing.T) {
	_, s, entries := start(t)
	twin, theirs := s.Twin(), []byte("theirs")
	wantConflict(t, s.Use(func(log logwriter.Log) error {
		st.Check(t, twin.Append(2, theirs))
		st.Must(log.Checkpoint(t.Context()))(t)
		return log.Append(t.Context(), 2, []byte("ours"))
	}))
	s.Expect(append(entries, theirs)...)
}

// A writer that is paused on its way to the database loses, even with the same entry.
func TestPausedWriter(t *testing.T) {
	server, s, entries := start(t)
	twin, ours := s.Twin(), tt.Numbered("input", 5)
	onAdd(server, 2, func(do func() error) error { return errors.Join(twin.Append(2, ours[0]), do()) })
	wantConflict(t, s.Append(2, ours...))
	s.Expect(append(entries, ours[0])...)
}

func TestBatchTakenInPart(t *testing.T) {
	server, s, entries := start(t)
	twin, ours, theirs := s.Twin(), tt.Numbered("ours", 4), []byte("theirs")
	onAdd(server, 3, func(do func() error) error { return errors.Join(twin.Append(3, theirs), do()) })
	wantConflict(t, s.Append(2, ours...))
	wantConflict(t, twin.Append(4, []byte("their release")))
	twin.Expect(append(entries, ours[0], theirs, ours[2], ours[3])...)
}

func TestLostReply(t *testing.T) {
	server, s, entries := start(t)
	onAdd(server, 2, func(do func() error) error { return cmp.Or(do(), errCutOff) })
	st.WantError(t, s.Append(2, []byte("release")), "cut off")
	wantConflict(t, s.Append(2, []byte("release")))
	s.Expect(append(entries, []byte("release"))...)
}

// After PostgreSQL restarts, each dead connection of the server's fails one call.
func TestDeadConnections(t *testing.T) {
	server, s, entries := start(t)
	var calls atomic.Int64
	dead := status.Error(codes.Unknown, "unexpected EOF")
	server.Intercept(func(_ proto.Message, do func() error) error {
		if calls.Add(1)%4 != 0 {
			return dead
		}
		return do()
	})
	st.Check(t, s.Append(2, []byte("first"), []byte("second")))

	// One that dies after its commit leaves the entry logged once.
	onAdd(server, 4, func(do func() error) error { return cmp.Or(do(), dead) })
	wantConflict(t, s.Append(4, []byte("third")))
	s.Expect(append(entries, []byte("first"), []byte("second"), []byte("third"))...)
}

func TestBatchesWaitForTheSigner(t *testing.T) {
	server, s, _ := start(t)
	s.Config.Timeout = time.Second
	var sent atomic.Int64
	server.Intercept(func(request proto.Message, do func() error) error {
		if r, ok := request.(*trillian.AddSequencedLeavesRequest); ok {
			sent.Add(int64(len(r.Leaves)))
		}
		return do()
	})
	server.Stall(true)
	if st.WantError(t, s.Append(2, tt.Numbered("input", 5000)...), "is its signer running?"); sent.Load() > 2001 {
		t.Errorf("%d entries wait for the signer", sent.Load())
	}
}

func TestNothingUnintegratedIsSigned(t *testing.T) {
	server, s, entries := start(t)
	twin := s.Twin()
	s.Config.Timeout, twin.Config.Timeout = time.Second, time.Second
	server.Stall(true)
	st.WantError(t, s.Append(2, []byte("ours")), "is its signer running?")
	st.WantError(t, twin.Append(2, []byte("theirs")), "is its signer running?")
	if s.Signed().N != 2 || twin.Signed().N != 2 {
		t.Error("an entry was signed before it was integrated")
	}
	server.Stall(false)
	twin.Expect(append(entries, []byte("ours"))...)
}

func TestSilentServer(t *testing.T) {
	server, s, _ := start(t)
	s.Config.Timeout = 50 * time.Millisecond
	server.Intercept(func(proto.Message, func() error) error { <-t.Context().Done(); return t.Context().Err() })
	st.WantError(t, s.Append(2), "DeadlineExceeded")
}

func TestOlderBackup(t *testing.T) {
	server, s, entries := start(t)
	stale, restore := s.Twin(), server.Backup()
	entries = append(entries, tt.Numbered("lost", 2)...)
	st.Check(t, s.Append(2, entries[2:]...))
	before := st.Snapshot(t, s.Dir)
	restore()
	st.WantError(t, s.Append(2, []byte("entry")), "older backup")
	fresh := *s
	fresh.Dir = t.TempDir()
	_, err := fresh.Join(t.Context(), s.Config, s.Signed().Tree)
	st.WantError(t, err, "older backup")

	// A folder that is as old goes on, as only the bucket or a witness could prevent.
	for size := range int64(3) {
		st.Check(t, stale.Append(2+size, []byte("fork")))
		if s.Append(4) == nil || !maps.Equal(before, st.Snapshot(t, s.Dir)) {
			t.Fatalf("a fork of %d entries was followed", 3+size)
		}
		if _, err := s.MoveIn(t.Context(), s.Config, false, s.Record); err == nil {
			t.Fatalf("a fork of %d entries was filled", 3+size)
		}
	}
	restore()
	s.Moved().Expect(entries...)

	old := s.Config.Tree
	if st.Must(s.MoveIn(t.Context(), s.Config, true, s.Record))(t); s.Config.Tree == old {
		t.Error("the tree is not new")
	}
	s.Twin().Expect(entries...)
}

// The database loses entries while a leaf is on its way, and another writer fills the hole.
func TestLeafBeyondAHole(t *testing.T) {
	server, s, _ := start(t)
	twin, restore := s.Twin(), server.Backup()
	st.Check(t, s.Append(2, []byte("our input")))
	onAdd(server, 3, func(do func() error) error { restore(); return cmp.Or(do(), errCutOff) })
	st.WantError(t, s.Append(3, []byte("our release")), "cut off")
	st.WantError(t, twin.Append(2, []byte("their release")), "written to follow other entries")
	if twin.Signed().N != 2 {
		t.Error("the stray leaf was signed")
	}
}

func TestEntryThatTheRootLacks(t *testing.T) {
	server, s, _ := start(t)
	twin := s.Twin()
	server.Intercept(func(request proto.Message, do func() error) error {
		r, ok := request.(*trillian.AddSequencedLeavesRequest)
		if ok {
			r.Leaves[0].LeafValue = []byte("changed on its way")
		}
		return do()
	})
	wantConflict(t, s.Append(2, []byte("entry")))

	// The server keeps the request's leaf, so this changes it after its integration.
	var kept atomic.Pointer[trillian.LogLeaf]
	server.Intercept(func(request proto.Message, do func() error) error {
		if r, ok := request.(*trillian.AddSequencedLeavesRequest); ok {
			kept.Store(r.Leaves[0])
		}
		return do()
	})
	st.Check(t, s.Append(3, []byte("entry")))
	kept.Load().LeafValue = []byte("rotten")
	before := st.Snapshot(t, twin.Dir)
	if st.WantError(t, twin.Append(4), "does not match this log"); !maps.Equal(before, st.Snapshot(t, twin.Dir)) {
		t.Error("a tile or a checkpoint was written")
	}
}

// Each call of each move fails in turn, before and after it has had its effect. At
// no point may two back ends take entries.
func TestInterruptedMove(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	server, entries := tt.NewServer(t), tt.Numbered("entry", 1001)
	s := tt.NewSite(t, server.Address, tt.NewKey(t))
	st.Check(t, s.Append(0, entries...))
	for n, finished := int64(0), 0; finished < 2; n++ {
		var calls atomic.Int64
		var twin *tt.Site
		fail := func(do func() error) error {
			if calls.Add(1) != n/2+1 {
				return do()
			} else if n%2 == 1 {
				_ = do()
			}
			return errCutOff
		}
		record := func(tree int64) error { return fail(func() error { return s.Record(tree) }) }
		finished = 0
		for _, move := range []func() error{
			func() error { _, err := s.MoveIn(t.Context(), s.Config, false, record); return err },
			func() error { _, err := s.MoveOut(t.Context(), s.Config, record); return err },
		} {
			calls.Store(0)
			server.Intercept(func(_ proto.Message, do func() error) error { return fail(do) })
			err := move()
			server.Intercept(nil)
			embedded := *s
			embedded.Config.Tree = 0
			if embedded.Append(1001) == nil && (s.Config.Tree != 0 || twin != nil && twin.Append(1001) == nil) {
				t.Fatalf("after step %d both back ends go on", n)
			}
			if calls.Store(n + 1); err == nil {
				finished++
			} else {
				st.WantError(t, err, "cut off")
				st.Check(t, move())
			}
			if s.Expect(entries...); twin == nil {
				twin = s.Twin()
			}
		}
	}
}

// A signer that was at work during the freeze integrates a leaf after it.
func TestNothingIsSignedAfterTheFreeze(t *testing.T) {
	server, s, entries := start(t)
	twin := s.Twin()
	onAdd(server, 2, func(do func() error) error {
		_, err := s.MoveOut(t.Context(), s.Config, s.Record)
		server.Thaw(twin.Config.Tree)
		return errors.Join(err, do())
	})
	st.WantError(t, twin.Append(2, []byte("late")), "the log has left")
	if s.Expect(entries...); twin.Signed().N != 2 {
		t.Error("the twin has signed a fork")
	}
}

func TestMark(t *testing.T) {
	_, s, _ := start(t)
	path := filepath.Join(s.Dir, ".state", "trillian")
	st.Check(t, os.WriteFile(path, []byte(`{"version":2}`), 0o644))
	for _, site := range []tt.Site{*s, {T: t, Folder: s.Folder}} {
		if err := site.Append(2); !errors.Is(err, formats.ErrVersion) {
			t.Errorf("a newer mark gives %v", err)
		}
	}
	st.Check(t, os.Remove(path))
	st.WantError(t, s.Append(2), "has not joined")
}

func TestNewerTree(t *testing.T) {
	server, s, _ := start(t)
	server.Describe(s.Config.Tree, "limelite 2 with other words")
	_, moved := s.MoveIn(t.Context(), s.Config, true, s.Record)
	if err := s.Append(2); !errors.Is(err, formats.ErrVersion) || !errors.Is(moved, formats.ErrVersion) {
		t.Errorf("a newer tree gives %v, and %v", err, moved)
	}
}

// A tree that was given up for lost may be there, and have entries that another folder has signed.
func TestNewTreeKeepsWhatTheOldOneHas(t *testing.T) {
	server, s, entries := start(t)
	twin := s.Twin()
	entries = append(entries, tt.Numbered("theirs", 2)...)
	st.Check(t, twin.Append(2, entries[2:]...))
	for _, fails := range []proto.Message{new(trillian.GetTreeRequest), new(trillian.GetLeavesByRangeRequest), new(trillian.InitLogRequest)} {
		server.Intercept(func(request proto.Message, do func() error) error {
			if proto.MessageName(request) == proto.MessageName(fails) {
				return errCutOff
			}
			return do()
		})
		_, err := s.MoveIn(t.Context(), s.Config, true, s.Record)
		st.WantError(t, err, "cut off")
	}
	server.Intercept(nil)
	st.Must(s.MoveIn(t.Context(), s.Config, true, s.Record))(t)
	s.Expect(entries...)
	st.WantError(t, twin.Append(4, []byte("fork")), "the log has left")
}

func TestNewTreeInPlaceOfALostOne(t *testing.T) {
	t.Parallel()
	server, entries := tt.NewServer(t), tt.Numbered("ours", 2)
	s := tt.NewSite(t, server.Address, tt.NewKey(t))
	loseAll := server.Backup()
	stale, loseEntries := s.Moved().Twin(), server.Backup()
	st.Check(t, s.Append(0, entries...))

	loseEntries()
	st.Check(t, stale.Append(0, tt.Numbered("fork", 3)...))
	st.Must(s.MoveIn(t.Context(), s.Config, true, s.Record))(t)
	s.Expect(entries...)

	loseAll()
	st.Must(s.MoveIn(t.Context(), s.Config, true, s.Record))(t)
	s.Expect(entries...)
}
