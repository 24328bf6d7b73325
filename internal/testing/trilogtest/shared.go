package trilogtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// Sharing tests what only Trillian does: writers in several folders, and moves.
func Sharing(t *testing.T, address string) {
	for name, test := range map[string]func(*testing.T, *Site){
		"race": testRace, "move": testMove, "moves at once": testMovesAtOnce, "new tree": testNewTree, "other tree": testOtherTree,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, NewSite(t, address, NewKey(t)))
		})
	}
}

// Of writers that read the same size, exactly one logs a release.
func testRace(t *testing.T, s *Site) {
	sites := []*Site{s.Moved(), s.Twin(), s.Twin()}
	var want [][]byte
	for round := range 6 {
		size, errs := int64(len(want)), make([]error, len(sites))
		batch := func(i int) [][]byte {
			// The inputs start alike, as those of two publishers do.
			return append(Numbered("input", 1+(round+i)%3*4), fmt.Append(nil, "release ", round, " by ", i))
		}
		var writers sync.WaitGroup
		for i, site := range sites {
			writers.Go(func() {
				errs[i] = site.Use(func(log logwriter.Log) error {
					entries := batch(i)
					inputs := len(entries) - 1
					if err := log.Append(t.Context(), size, entries[:inputs]...); err != nil {
						return err
					}
					return log.Append(t.Context(), size+int64(inputs), entries[inputs])
				})
			})
		}
		writers.Wait()
		winner := slices.Index(errs, nil)
		for i, err := range errs {
			if i != winner && !errors.Is(err, logwriter.ErrConflict) || winner < 0 {
				t.Fatalf("round %d ends with %v", round, errs)
			}
		}
		want = append(want, batch(winner)...)
		for _, site := range sites {
			site.Expect(want...)
		}
	}
}

func testMove(t *testing.T, s *Site) {
	ctx, entries := t.Context(), Numbered("entry", 2600)
	model := NewSite(t, "", s.Signers[0])
	grow := func(site *Site, from, to int64) {
		t.Helper()
		st.Check(t, errors.Join(site.Append(from, entries[from:to]...), model.Append(from, entries[from:to]...)))
		site.ExpectFiles(model)
	}
	grow(s, 0, 2300)
	embedded := *s
	if before := s.Signed(); !bytes.Equal(s.Moved().Moved().Signed().Data, before.Data) {
		t.Error("the move has changed the checkpoint")
	}
	st.WantError(t, embedded.Append(2300, entries[0]), "is in Trillian")
	grow(s, 2300, 2400)

	// The folder that takes the log back need not be the one that wrote last.
	twin := s.Twin()
	st.Check(t, errors.Join(twin.Append(2400, entries[2400:2500]...), model.Append(2400, entries[2400:2500]...)))
	for range 2 {
		if root := st.Must(s.MoveOut(ctx, s.Config, s.Record))(t); root != model.Signed().Tree || s.Config.Tree != 0 {
			t.Fatalf("the log is back with %v", root)
		}
	}
	st.WantError(t, twin.Append(2500, entries[0]), "the log has left")
	_, err := twin.MoveOut(ctx, twin.Config, twin.Record)
	st.WantError(t, err, "the log has left")
	grow(s, 2500, 2550)

	grow(s.Moved(), 2550, 2600)
	s.Expect(entries...)
	st.WantError(t, twin.Append(2500, entries[0]), "the log has left")
}

// One folder is paused before each step of a move, while the other makes all of its
// own. The first to claim the tree gets the log, even if it then crashes.
func testMovesAtOnce(t *testing.T, s *Site) {
	errCrash := errors.New("crashed")
	for _, step := range []string{"claim", "freeze"} {
		first := NewSite(t, s.Config.Address, s.Signers[0]).Moved()
		second := first.Twin()
		moveOut := func(ctx context.Context, s *Site) error {
			_, err := s.MoveOut(ctx, s.Config, s.Record)
			return err
		}
		var secondErr error
		err := moveOut(durable.WithHook(t.Context(), func(name string, effect func() error) error {
			if name == step {
				secondErr = moveOut(t.Context(), second)
			}
			if name == "freeze" {
				return errCrash
			}
			return effect()
		}), first)
		winner, loser := second, first
		if step == "freeze" {
			winner, loser = first, second
			st.WantError(t, secondErr, "another folder is taking the log")
			st.WantError(t, moveOut(t.Context(), second), "another folder is taking the log")
			st.WantError(t, err, errCrash.Error())
			st.Check(t, moveOut(t.Context(), first))
		} else {
			st.Check(t, secondErr)
			st.WantError(t, err, "the log has left")
		}
		st.Check(t, winner.Append(0, []byte("entry")))
		st.WantError(t, moveOut(t.Context(), loser), "the log has left")
		loser.Config.Tree = 0
		st.WantError(t, loser.Append(0, []byte("fork")), "is in Trillian")
	}
}

// A tree that was given up for lost, and is not, takes no more entries.
func testNewTree(t *testing.T, s *Site) {
	twin := s.Moved().Twin()
	st.Must(s.MoveIn(t.Context(), s.Config, true, s.Record))(t)
	st.Check(t, s.Append(0, []byte("entry")))
	st.WantError(t, twin.Append(0, []byte("fork")), "the log has left")
	_, err := twin.MoveIn(t.Context(), twin.Config, true, twin.Record)
	st.WantError(t, err, "the log has left")
}

func testOtherTree(t *testing.T, s *Site) {
	other := NewSite(t, s.Config.Address, s.Signers[0])
	st.Check(t, errors.Join(s.Append(0, Numbered("ours", 2)...), other.Append(0, Numbered("theirs", 3)...)))
	before := st.Snapshot(t, s.Moved().Dir)
	s.Config.Tree = other.Moved().Config.Tree
	st.WantError(t, s.Append(2, []byte("entry")), "the config names tree")

	fresh := *s
	fresh.Dir = t.TempDir()
	_, err := fresh.Join(t.Context(), s.Config, s.Signed().Tree)
	st.WantError(t, err, "does not match this log")
	if after := st.Snapshot(t, s.Dir); fmt.Sprint(after) != fmt.Sprint(before) {
		t.Error("the folder has changed")
	}
}
