package drill_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/testing/drill"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// Tessera has written a batch's bundles and tiles, and not its state.
func TestTornBatch(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	dir, size := w.Data.Public(), int64(0)
	for _, n := range []int{3, 2, 251, 600} {
		before, entries := st.Must(logstate.Read(dir))(t), make([][]byte, n)
		for i := range entries {
			entries[i] = fmt.Append(nil, n, i)
		}
		log := st.Must(logwriter.Open(ctx, dir, w.Signer))(t)
		st.Check(t, errors.Join(log.Append(ctx, size, entries...), log.Close(), logstate.Write(dir, before)))
		served := st.Snapshot(t, filepath.Join(dir, "tile"))
		st.Check(t, os.WriteFile(filepath.Join(dir, "tile", "entries", "0001234567"), nil, 0o644))

		log = st.Must(logwriter.Open(ctx, dir, w.Signer))(t)
		if err := log.Append(ctx, size, make([][]byte, n)...); !errors.Is(err, logwriter.ErrConflict) {
			t.Fatalf("appending other entries in the place of %d: %v", n, err)
		}
		st.Check(t, log.Close())
		if size += int64(n); st.Must(logstate.Read(dir))(t).N != size || !maps.Equal(served, st.Snapshot(t, filepath.Join(dir, "tile"))) {
			t.Fatalf("a torn batch of %d was not finished as it was begun", n)
		}
	}
}

func TestClockStepsBack(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s, ctx := drill.NewSeries(t), t.Context()
	back := func(do func()) {
		s.Advance(-48 * time.Hour)
		defer s.Advance(48 * time.Hour)
		do()
	}
	back(func() {
		_, err := s.Release(ctx, publisher.Request{Force: true})
		st.WantError(t, err, "releases go forward in time")
	})
	// The files are then dated in the future.
	st.Check(t, os.Chtimes(filepath.Join(s.Data.Public(), "checkpoint"), time.Time{}, time.Now().Add(48*time.Hour)))
	p := st.Must(s.Publisher(ctx))(t)
	st.Must(p.Propose(ctx, publisher.Request{Paths: s.Next()}))(t)
	st.Check(t, p.Close())
	back(func() {
		r := st.Must(s.Stage.Finish(ctx))(t)
		for _, name := range []string{"w", "ca"} {
			st.WantError(t, r.Refusals[name], "the release is dated")
		}
	})
	if r := st.Must(s.Stage.Finish(ctx))(t); r.Sealed == nil || r.Sealed.Release != 2 {
		t.Fatalf("once the clock is right again: %+v", r)
	}
	back(func() {
		_, err := s.Update(ctx, "db", nil)
		st.WantError(t, err, "check the clock")
	})
	s.ExpectAnswers(st.Must(client.Open(filepath.Join(s.Dir, "db")))(t))
	s.Finish()
}

func TestPublishersAtOnce(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	s, ctx := drill.NewSeries(t), t.Context()
	paths, numbers := s.Next(), make([]uint64, 4)
	var wg sync.WaitGroup
	for i := range numbers {
		wg.Go(func() {
			p, err := s.Publisher(ctx)
			for errors.Is(err, durable.ErrLocked) && durable.Sleep(ctx, 5*time.Millisecond) == nil {
				p, err = s.Publisher(ctx)
			}
			if err != nil {
				t.Error(err)
				return
			}
			r, err := p.Propose(ctx, publisher.Request{Paths: paths})
			if err := errors.Join(err, p.Close()); err != nil {
				t.Error(err)
				return
			}
			numbers[i] = r.Release
		})
	}
	wg.Wait()
	if s.Finish(); s.Last != 6 || numbers[0]+numbers[1]+numbers[2]+numbers[3] != 2+3+4+5 {
		t.Errorf("the releases %v, and then %d", numbers, s.Last)
	}
}

// Whichever keys a cosigner is run with, they sign one release of a number between them.
func TestTwoKeysSignOneRelease(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	old := w.OwnCA().Secret.BLS
	path, protect := filepath.Join(w.Dir, "new.key"), keys.Options{ConfigDir: t.TempDir()}
	card := st.Must(keys.Keygen(path, "ca", formats.RoleCA, protect))(t)
	card.Issuers = []formats.Issuer{w.CA.Issuer}
	next := st.Must(keys.Read(path, protect))(t).BLS
	st.Check(t, policyfile.Rotate(ctx, w.Data, card))
	forks := [2]*st.World{w.Fork(), w.Fork()}
	for i, fork := range forks {
		st.Must(fork.Release(ctx, publisher.Request{Paths: w.Everything(), At: w.Now().Add(time.Duration(i) * time.Second)}))(t)
	}
	posts := make(chan *formats.Cosignature, 4)
	submit := st.NewWeb(t).Handle("inbox", func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		c, _ := formats.ParseCosignature(body)
		posts <- c
	})
	policy, pairs := st.Must(formats.ParsePolicy(w.Policy()))(t), [][]*bls.PrivateKey{{old}, {next}, {next, old}}
	poll := func(state string, held []*bls.PrivateKey, side int) error {
		c := cosign.Config{
			Policy: policy, Key: held[0], StateDir: state, Source: forks[side].URL, Submit: submit, Now: w.Now,
			Check: func(context.Context, cosign.Proposal) error { return nil },
		}
		if len(held) > 1 {
			c.OldKey = held[1]
		}
		_, err := st.Must(cosign.New(c))(t).Poll(ctx)
		return err
	}
	for _, first := range pairs {
		state := t.TempDir()
		st.Check(t, poll(state, first, 0))
		for _, second := range pairs {
			st.WantError(t, poll(state, second, 1), "refusing release")
		}
		if len(posts) != len(first) {
			t.Fatalf("%d keys made %d signatures", len(first), len(posts))
		}
		for range first {
			if c := <-posts; c.Release != st.Must(forks[0].Head(ctx))(t).Last.Ref() {
				t.Fatalf("signed %+v", c)
			}
		}
	}
}

// A killed writer of a blob leaves a temporary file, which no later write need touch.
func TestLitterOfAKilledWriter(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w.Publish(w.Everything()...)
	policy, copied := st.Must(formats.ParsePolicy(w.Policy()))(t), t.TempDir()
	// The files that mark a writer at work are put back, as if it had died there.
	for dir, writer := range map[string]func(atWork func()){
		w.Data.Public(): func(atWork func()) {
			st.Check(t, w.WithLog(ctx, func(logwriter.Log) error { atWork(); return nil }))
		},
		copied: func(atWork func()) {
			m := mirror.Mirror{Policy: policy, From: public.Folder(w.Data.Public()), To: storage.Folder(copied)}
			m.Progress = func(done, _ int64) {
				if done == 1 {
					atWork()
				}
			}
			st.Must(m.Refresh(ctx, w.Now()))(t)
		},
	} {
		var hidden []string
		writer(func() { hidden = drill.Files(t, dir, regexp.MustCompile(`^\.(state/)?in-use$`)) })
		for _, path := range append(hidden, "blobs/.tmp-limelite-0") {
			st.Check(t, os.WriteFile(filepath.Join(dir, path), nil, 0o644))
		}
		writer(func() {})
		drill.ExpectTidy(t, dir)
	}
}
