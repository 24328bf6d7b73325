package cosign_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A signer is a CA that approves everything, and polls only when told to.
type signer struct {
	*st.World
	ca     *stage.Cosigner
	config cosign.Config
}

func newSigner(w *st.World) *signer {
	s := &signer{World: w, ca: w.OwnCA()}
	s.ca.Down.Store(true)
	s.config = cosign.Config{
		Policy: st.Must(formats.ParsePolicy(w.Policy()))(w.T), Key: s.ca.Secret.BLS, Now: w.Now,
		KeyFiles: []string{filepath.Join(w.T.TempDir(), "key")}, StateDir: w.T.TempDir(),
		Check: func(context.Context, cosign.Proposal) error { return nil },
	}
	return s
}

func propose(w *st.World) {
	st.Must(w.Release(w.T.Context(), publisher.Request{Paths: w.Everything()}))(w.T)
}

func (s *signer) poll(from *st.World) (cosign.Result, error) {
	s.config.Source = from.URL
	return st.Must(cosign.New(s.config))(s.T).Poll(s.T.Context())
}

func (s *signer) expect(outcome cosign.Outcome, release uint64) {
	s.T.Helper()
	if r, err := s.poll(s.World); err != nil || r.Outcome != outcome || r.Release != release {
		s.T.Fatalf("got %+v, %v; want release %d %s", r, err, release, outcome)
	}
}

func (s *signer) expectStop(from *st.World, why string) {
	s.T.Helper()
	_, err := s.poll(from)
	if st.WantError(s.T, err, why); !errors.Is(err, cosign.ErrLostState) {
		s.T.Fatal(err)
	}
}

func TestLostStateWithoutWitnesses(t *testing.T) {
	t.Parallel()
	s := newSigner(st.New(t))
	// A new key may have been in earlier rosters without signing.
	propose(s.World)
	fork, idle := s.Fork(), t.TempDir()
	first := s.config.StateDir
	propose(s.World)
	s.Issue(1, 0)
	propose(fork)
	s.expect(cosign.Signed, 2)

	// The fork has no trace of the signature.
	s.config.StateDir = idle
	s.expectStop(fork, "limelite resume --state "+idle+" --above 2")
	s.expectStop(fork, "requires no witness")

	st.WantError(t, cosign.Resume(t.Context(), first, 0), "no cosigner has stopped")
	s.config.StateDir = t.TempDir()
	s.expectStop(s.World, "--above 2")
	st.Check(t, cosign.Resume(t.Context(), s.config.StateDir, 2))
	s.expect(cosign.Idle, 2)
	propose(s.World)
	s.expect(cosign.Signed, 3)
}

func TestSealsShowLostState(t *testing.T) {
	t.Parallel()
	s := newSigner(st.New(t))
	s.config.KeyFiles = nil
	propose(s.World)
	s.expect(cosign.Signed, 1)
	backup := t.TempDir()
	st.Check(t, os.CopyFS(backup, os.DirFS(s.config.StateDir)))
	propose(s.World)
	s.expect(cosign.Signed, 2)

	// A seal that only claims the key's signature shows nothing.
	propose(s.World)
	r := st.Must(s.Head(t.Context()))(t).Last
	claim := formats.Seal{Number: r.Number, Release: r.Ref(), Signers: formats.Bitmap{1}, Signature: s.ca.Key.Proof}
	st.Check(t, s.Append(t.Context(), formats.KindSeal, claim.Marshal()))
	propose(s.World)
	s.expect(cosign.Signed, 4)

	for _, s.config.StateDir = range []string{backup, t.TempDir()} {
		s.expectStop(s.World, "--above 4")
	}
}

func TestLostStateAsksTheWitnesses(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	a, b, c := w.Witness("a", 0), w.Witness("b", 0), w.Witness("c", 2)
	s := newSigner(w)
	propose(w)
	s.expect(cosign.Signed, 1)
	stale := w.Fork() // a mirror that stops at release 1
	c.Down.Store(true)
	propose(w)
	s.expect(cosign.Signed, 2)

	s.config.StateDir = t.TempDir()
	a.Down.Store(true)
	b.Down.Store(true)
	c.Down.Store(false)
	s.expectStop(stale, "too few witnesses") // c alone would vouch for the mirror
	b.Down.Store(false)
	s.expectStop(stale, "the witness b has seen")

	s.expect(cosign.Idle, 2)
	propose(w)
	s.expect(cosign.Signed, 3)
}

func TestLostStateRefusesWhatAWitnessContradicts(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	a, b := w.Witness("a", 0), w.Witness("b", 1)
	s := newSigner(w)
	fork := w.Fork()
	b.Down.Store(true)
	propose(w)
	s.expect(cosign.Signed, 1)
	b.Down.Store(false)
	a.Down.Store(true)
	w.Issue(1, 0)
	propose(fork)
	a.Down.Store(false)

	s.config.StateDir = t.TempDir()
	_, err := s.poll(fork)
	wantRefusal(t, err, "the witness a has seen another log")
}

func TestWitnessThatLostItsReleases(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Witness("w", 0)
	w.Publish(w.Everything()...)
	st.Check(t, os.Remove(filepath.Join(w.Dir, "cosigners", "w", formats.Sum([]byte(st.Origin)).String(), "state")))
	if r := st.Must(w.Release(t.Context(), publisher.Request{}))(t); r.Sealed != nil || len(r.Refusals) > 0 {
		t.Errorf("a number that the witness had seen: %+v", r)
	}
	w.Publish()
}
