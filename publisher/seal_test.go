package publisher_test

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestQuorum(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w1, w2 := w.Witness("w1", 0), w.Witness("w2", 0)
	w.Witness("w3", 2)
	ca := w.OwnCA()
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)

	// A missing signature costs only that signer's bit.
	w1.Down.Store(true)
	if s := w.Publish().Sealed; !slices.Equal(s.Missing, []string{"w1"}) || len(w.Sync().Info().Witnesses) != 2 {
		t.Errorf("%+v", s)
	}
	// Too few witnesses, and then no CA.
	w2.Down.Store(true)
	for range 2 {
		if r := st.Must(w.Release(ctx, publisher.Request{}))(t); r.Sealed != nil || w.Sync().Info().Release != 2 {
			t.Fatalf("release %d was sealed without its quorum", r.Release)
		}
		w1.Down.Store(false)
		w2.Down.Store(false)
		ca.Down.Store(true)
	}
	ca.Down.Store(false)
	if s := w.Publish().Sealed; s.Release != 5 || len(s.Missing) != 0 || st.Must(w.Head(ctx))(t).Last.BaseNumber != 2 {
		t.Errorf("%+v", s)
	}
	w.Expect(w.Sync(), "good", c)
	w.ExpectClean()
}

func TestSealWaitsForEveryCosigner(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	cosigners := []func() error{}
	for _, name := range []string{"w1", "w2"} {
		c := w.Witness(name, 1)
		cosigners = append(cosigners, func() error { return c.Poll(ctx) })
	}
	p := st.Must(w.Publisher(ctx))(t)
	defer func() { st.Check(t, p.Close()) }()
	st.Must(p.Propose(ctx, publisher.Request{Paths: w.Everything()}))(t)
	st.Check(t, cosigners[0]())
	late := make(chan error, 1)
	go func() { late <- cosigners[1]() }()
	if s := st.Must(p.Seal(ctx, time.Hour))(t); len(s.Signers) != 2 {
		t.Errorf("%+v", s)
	}
	st.Check(t, <-late)
}

// Each case is the state that a crash would leave.
func TestInterruptedRuns(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w.Witness("w", 0)
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	w.Sync()
	propose := func() {
		p := st.Must(w.Publisher(ctx))(t)
		st.Must(p.Propose(ctx, publisher.Request{Paths: w.Everything()}))(t)
		st.Check(t, p.Close())
	}
	bundle := filepath.Join(w.Data.Public(), "bundle")
	unbundle := func(numbered string) {
		before := st.Must(os.ReadFile(bundle))(t)
		w.Publish()
		st.Check(t, os.WriteFile(bundle, before, 0o644))
		st.Check(t, os.RemoveAll(filepath.Join(w.Data.Public(), "bundles", numbered)))
	}
	for _, step := range []struct {
		name             string
		crash            func()
		releases, sealed int
	}{
		{"among the inputs' leaves", func() { st.Check(t, w.Append(ctx, formats.KindCRL, w.CA.CRL(w.Now(), day))) }, 2, 2},
		{"before any cosignature", propose, 4, 3},
		{"before the seal", func() { propose(); st.Check(t, w.Cosigners[0].Poll(ctx)) }, 6, 5},
		{"before the bundle", func() { unbundle("7") }, 8, 7},
		{"between the two bundles", func() { unbundle("none") }, 10, 9},
	} {
		step.crash()
		w.Publish()
		db := w.Sync()
		w.Expect(db, "good", c)
		bundles := st.Must(os.ReadDir(filepath.Join(w.Data.Public(), "bundles")))(t)
		if r := w.ExpectClean(); r.Releases != step.releases || r.Sealed != step.sealed || len(bundles) != r.Sealed || int(db.Info().Release) != r.Releases {
			t.Errorf("after a crash %s: %+v, and %d bundles", step.name, r, len(bundles))
		}
	}
}

// A release from a clock that ran ahead is not sealed, and does no lasting harm.
func TestWrongClock(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Witness("w", 0)
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	r := st.Must(w.Release(t.Context(), publisher.Request{At: w.Now().Add(365 * day), Force: true}))(t)
	st.WantError(t, r.Refusals["w"], "the release is dated 2026")
	w.Publish()
	w.Expect(w.Sync(), "good", c)
	w.ExpectClean()
}

func TestOpenGuardsTheLog(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	state := filepath.Join(w.Data.Public(), ".state", "treeState")
	empty := st.Must(os.ReadFile(state))(t)
	w.Publish(w.Everything()...)

	p := st.Must(w.Publisher(ctx))(t)
	_, err := w.Publisher(ctx)
	st.WantError(t, err, "in use")
	st.Check(t, p.Close())

	skey, _, err := note.GenerateKey(rand.Reader, st.Origin)
	st.Check(t, err)
	_, err = publisher.Open(ctx, string(w.Data), publisher.Options{Signer: st.Must(note.NewSigner(skey))(t)})
	st.WantError(t, err, "not the log's key")

	st.Check(t, os.WriteFile(state, empty, 0o644))
	_, err = w.Publisher(ctx)
	st.WantError(t, err, "older backup")
	st.Check(t, os.RemoveAll(filepath.Dir(state)))
	_, err = w.Publisher(ctx)
	st.WantError(t, err, "state is missing")
}
