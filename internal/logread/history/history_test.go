package history_test

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// interrupted returns a log of four releases, of which 1 and 3 are sealed.
func interrupted(t *testing.T) (datadir.Dir, *history.Head) {
	w := st.New(t)
	w.Issue(3, simpki.Day)
	ca := w.OwnCA(w.Record())
	for _, down := range []bool{false, true, false, true} {
		ca.Down.Store(down)
		w.Advance(time.Hour)
		st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything()}))(t)
	}
	return w.Data, st.Must(w.Head(t.Context()))(t)
}

func statements(t *testing.T, events iter.Seq2[history.Event, error]) (all []string) {
	for e, err := range events {
		st.Check(t, err)
		if e.Release != nil {
			all = append(all, fmt.Sprint("release ", e.Release.Number))
		} else if e.Seal != nil {
			all = append(all, fmt.Sprint("seal ", e.Seal.Number))
		}
	}
	return all
}

func numbers(t *testing.T, releases iter.Seq2[*formats.Release, error]) (all []uint64) {
	for r, err := range releases {
		st.Check(t, err)
		all = append(all, r.Number)
	}
	return all
}

func TestEveryWalkSeesOneHistory(t *testing.T) {
	ctx := t.Context()
	dir, head := interrupted(t)
	source := public.Folder(dir.Public())
	tree := source.Tree(ctx, head.Checkpoint.Tree)
	if head.Last.Number != 4 || head.Sealed.Number != 3 || !head.Open() {
		t.Fatalf("the head is at release %d, and has %d sealed", head.Last.Number, head.Sealed.Number)
	}

	want := []string{"release 1", "seal 1", "release 2", "release 3", "seal 3", "release 4"}
	var chain history.Chain
	if got := statements(t, history.Forward(ctx, source, tree, 0, &chain)); !slices.Equal(got, want) {
		t.Errorf("forward: %v", got)
	}
	if chain.Last.Ref() != head.Last.Ref() || chain.Sealed.Ref() != head.Sealed.Ref() {
		t.Errorf("the walk ends at release %d, and has %d sealed", chain.Last.Number, chain.Sealed.Number)
	}
	slices.Reverse(want)
	if got := statements(t, history.Backward(ctx, source, tree, tree.N)); !slices.Equal(got, want) {
		t.Errorf("backward: %v", got)
	}
	if got := numbers(t, history.Bases(ctx, source, head.Last, 0)); !slices.Equal(got, []uint64{4, 3, 1}) {
		t.Errorf("bases: %v", got)
	}
	if got := numbers(t, history.Before(ctx, source, head.Last, 1)); !slices.Equal(got, []uint64{4, 3, 2}) {
		t.Errorf("after release 1: %v", got)
	}

	b := st.Must(history.Numbered(ctx, source, 1))(t)
	st.Check(t, history.Place(tree, b))
	b.ReleaseProof.N--
	if err := history.Place(tree, b); !errors.Is(err, history.ErrMisplaced) {
		t.Errorf("a bundle that points at another entry gives %v", err)
	}
}

func TestFollows(t *testing.T) {
	const origin = "test.example"
	at := time.Unix(1_800_000_000, 0).UTC()
	sealed := &formats.Release{Origin: origin, Number: 1, Time: at}
	open := &formats.Release{Origin: origin, Number: 2, Time: at.Add(time.Hour)}
	chain := history.Chain{Last: open, Sealed: sealed}
	next := formats.Release{Origin: origin, Number: 3, Time: at, Previous: open.Ref(), BaseNumber: 1, Base: sealed.Ref()}
	st.Check(t, chain.Follows(origin, &next))

	for _, c := range []struct {
		want   string
		change func(*formats.Release)
	}{
		{"another log", func(r *formats.Release) { r.Origin = "other.example" }},
		{"two releases numbered 2", func(r *formats.Release) { r.Number = 2 }},
		{"does not extend", func(r *formats.Release) { r.Number = 4 }},
		{"does not extend", func(r *formats.Release) { r.Previous = sealed.Ref() }},
		{"last sealed release", func(r *formats.Release) { r.BaseNumber = 2 }},
		{"last sealed release", func(r *formats.Release) { r.Base = open.Ref() }},
		{"dated before release 1", func(r *formats.Release) { r.Time = at.Add(-time.Second) }},
	} {
		wrong := next
		c.change(&wrong)
		st.WantError(t, chain.Follows(origin, &wrong), c.want)
	}
}
