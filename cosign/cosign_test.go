package cosign_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func wantRefusal(t *testing.T, err error, text string) {
	t.Helper()
	if _, ok := errors.AsType[*cosign.Refusal](err); !ok {
		t.Fatalf("got %v, want a refusal with %q", err, text)
	}
	st.WantError(t, err, text)
}

func TestNeverSignsTwo(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	ca := w.OwnCA()
	w.Publish(w.Everything()...)
	ca.Down.Store(true)
	fork := w.Fork()
	state := t.TempDir()
	st.Check(t, os.CopyFS(state, os.DirFS(filepath.Join(w.Dir, "cosigners", "ca"))))
	poll := func(from *st.World) (cosign.Result, error) {
		return st.Must(cosign.New(cosign.Config{
			Policy: st.Must(formats.ParsePolicy(w.Policy()))(t), Key: ca.Secret.BLS, StateDir: state, Source: from.URL, Now: w.Now,
			Check: func(context.Context, cosign.Proposal) error { return nil },
		}))(t).Poll(ctx)
	}
	if r := st.Must(poll(w))(t); r.Outcome != cosign.Idle {
		t.Errorf("with nothing open: %+v", r)
	}
	for _, world := range []*st.World{w, fork} {
		st.Must(world.Release(ctx, publisher.Request{Paths: world.Everything()}))(t)
	}
	for range 2 { // the same release may be signed again
		if r := st.Must(poll(w))(t); r != (cosign.Result{Outcome: cosign.Signed, Release: 2}) {
			t.Errorf("%+v", r)
		}
	}
	_, err := poll(fork)
	wantRefusal(t, err, "forked")

	second := *st.Must(w.Head(ctx))(t).Last
	second.Time = second.Time.Add(time.Second)
	st.Check(t, w.Append(ctx, formats.KindRelease, second.Marshal()))
	_, err = poll(w)
	wantRefusal(t, err, "two releases numbered 2")

	st.Check(t, os.Truncate(filepath.Join(state, "state"), 100))
	_, err = poll(w)
	st.WantError(t, err, "damaged")
}

func TestSignsOnlyWhatIsWitnessed(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	witness := w.Witness("w", 0)
	w.OwnCA()
	witness.Down.Store(true)
	st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything()}))(t)
	r := st.Must(w.Head(t.Context()))(t).Last
	if _, signed := w.Data.Inbox().Get(r, w.Cosigners[1].Key); signed {
		t.Error("the CA signed a release that no witness had seen")
	}
	witness.Down.Store(false)
	if st.Must(w.Finish(t.Context()))(t).Sealed == nil {
		t.Error("the release was not sealed once the witness was back")
	}
}

// Without a folder of its own, the state would go wherever the program was started.
func TestNewNeedsAStateFolder(t *testing.T) {
	t.Parallel()
	_, err := cosign.New(cosign.Config{Policy: new(formats.Policy), Key: new(bls.PrivateKey), Check: cosign.CA{}.Check, Source: "http://127.0.0.1"})
	st.WantError(t, err, "state folder")
}
