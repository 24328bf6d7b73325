package publisher_test

import (
	"slices"
	"sync"
	"testing"

	"github.com/google/trillian"
	"google.golang.org/protobuf/proto"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// shown returns the checkpoint in a folder or a bucket.
func (p *pair) shown(where string) *verify.Checkpoint {
	data := st.Must(st.Must(public.Open(where, nil))(p.T).File(p.T.Context(), public.CheckpointPath, public.MaxStatement))(p.T)
	return st.Must(verify.OpenCheckpoint(st.Must(formats.ParsePolicy(p.Policy()))(p.T), data))(p.T)
}

func (p *pair) open(w *st.World) *publisher.Publisher {
	opened := st.Must(w.Publisher(p.T.Context()))(p.T)
	p.T.Cleanup(func() { st.Check(p.T, opened.Close()) })
	return opened
}

// The other publisher logs a release just after this one has read the checkpoint for its witness.
func TestCheckpointNeverGoesBack(t *testing.T) {
	t.Parallel()
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	p.Cosigners[0].Down.Store(true)
	primary := p.open(p.World)
	st.Must(primary.Propose(t.Context(), publisher.Request{}))(t)
	other := p.open(p.second)

	var once sync.Once
	var sizes []int64
	ctx := durable.WithHook(t.Context(), func(_ string, effect func() error) error {
		err := effect()
		sizes = append(sizes, p.shown(p.Data.Public()).N)
		return err
	})
	p.trillian.Intercept(func(request proto.Message, do func() error) error {
		err := do()
		if _, ok := request.(*trillian.GetLeavesByRangeRequest); ok {
			once.Do(func() {
				p.trillian.Intercept(nil)
				if _, err := other.Propose(t.Context(), publisher.Request{}); err != nil {
					t.Error(err)
				}
			})
		}
		return err
	})
	_ = primary.Witness(ctx) // it may find the bucket ahead
	st.Check(t, primary.Witness(ctx))
	if end := p.shown(p.s3.URL).N; !slices.IsSorted(sizes) || !slices.Contains(sizes, end) {
		t.Errorf("the checkpoint had the sizes %v, in a log of %d", sizes, end)
	}
}

// The other publisher seals the next release between this one's seal and its bundle.
func TestSealReportsItsOwnRelease(t *testing.T) {
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	primary := p.open(p.World)
	st.Must(primary.Propose(t.Context(), publisher.Request{}))(t)
	p.trillian.Intercept(func(request proto.Message, do func() error) error {
		err := do()
		if _, ok := request.(*trillian.AddSequencedLeavesRequest); ok {
			p.trillian.Intercept(nil)
			if err := tryRelease(p.second, true); err != nil {
				t.Error(err)
			}
		}
		return err
	})
	if sealed := st.Must(primary.Seal(t.Context(), 0))(t); sealed.Release != 2 {
		t.Errorf("it reports release %d", sealed.Release)
	}
	if got := readFrom(p.World, p.s3.URL).Info().Release; got != 3 {
		t.Errorf("clients have release %d", got)
	}
}

// Each publisher reaches only one witness, and the quorum needs both.
func TestCosignaturesOfTwoPublishersAreMerged(t *testing.T) {
	t.Parallel()
	p := newPair(t, func(w *st.World) { w.Witness("a", 0); w.Witness("b", 0) })
	reach := func(a, b bool) { p.Cosigners[0].Down.Store(!a); p.Cosigners[1].Down.Store(!b) }
	reach(false, false)
	primary := p.open(p.World)
	st.Must(primary.Propose(t.Context(), publisher.Request{}))(t)
	other := p.open(p.second)

	reach(true, false)
	st.Check(t, primary.Witness(t.Context()))
	reach(false, true)
	st.Check(t, other.Witness(t.Context()))
	reach(false, false)
	st.Check(t, primary.Witness(t.Context()))
	for _, where := range []string{p.s3.URL, p.Data.Public(), p.second.Data.Public()} {
		if got := p.shown(where).Witnesses; !slices.Equal(got, []string{"a", "b"}) {
			t.Errorf("the checkpoint in %s has the witnesses %v", where, got)
		}
	}
}
