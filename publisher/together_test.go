package publisher_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/mirror"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/recovery"
	"github.com/limelite-pki/limelite/internal/simpki"
	st "github.com/limelite-pki/limelite/internal/stagetest"
	"github.com/limelite-pki/limelite/internal/storage"
	"github.com/limelite-pki/limelite/publisher"
)

// lose removes the public folder, and recovers it from a copy.
func lose(w *st.World, from string) {
	t := w.T
	t.Helper()
	st.Check(t, os.RemoveAll(w.Data.Public()))
	f := recovery.Folder{
		Dir: w.Data.Public(), Origin: st.Origin, Policy: st.Must(formats.ParsePolicy(w.Policy()))(t),
		Tree: st.Must(w.Data.Config())(t).Trillian.Tree, Client: public.Client(nil), Logger: slog.New(slog.DiscardHandler),
	}
	st.Must(f.Restore(t.Context(), []*public.Source{st.Must(public.Open(from, nil))(t)}, false))(t)
}

// A log is dead if a witness has seen entries whose only copy is lost.
func TestWitnessesSeeOnlyWhatTheBucketHas(t *testing.T) {
	w := st.New(t)
	s3 := withBucket(w)
	witness := w.Witness("w", 0)
	revoked := revokeOne(w)
	w.Publish(w.Everything()...)

	// It shows monitors nothing, so the check for an older backup would send it a proof.
	proxy := httputil.NewSingleHostReverseProxy(st.Must(url.Parse(witness.URL))(t))
	plain := st.NewWeb(t).Handle("w", func(rw http.ResponseWriter, r *http.Request) {
		if r.URL.Path = strings.TrimPrefix(r.URL.Path, "/w"); r.Method == http.MethodGet {
			http.NotFound(rw, r)
			return
		}
		proxy.ServeHTTP(rw, r)
	})
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), []byte(strings.Replace(string(w.Policy()), witness.URL+"\n", plain+"\n", 1)), 0o644))
	s3.Refuse(func(r *http.Request) bool {
		return r.Method == http.MethodPut && strings.Contains(r.URL.Path, "/tile/")
	})
	for range 2 {
		st.WantError(t, tryRelease(w, true), "Denied")
	}
	s3.Refuse(nil)

	lose(w, s3.URL)
	w.Advance(time.Hour)
	w.Publish()
	w.Expect(readFrom(w, s3.URL), "revoked", revoked)
}

func TestScheduleTakesLostBlobsFromTheBucket(t *testing.T) {
	w := st.New(t)
	w.Configure(`schedule = "1h"`)
	s3, revoked := withBucket(w), revokeOne(w)
	w.Publish(w.Everything()...)
	st.Check(t, os.RemoveAll(filepath.Join(w.Data.Public(), "blobs")))
	w.Advance(time.Hour)
	st.Must(publisher.Stepper(string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now})(t.Context()))(t)
	db := readFrom(w, s3.URL)
	if w.Expect(db, "revoked", revoked); db.Info().Release != 2 {
		t.Error("no release was made")
	}
}

func TestRecoverFolderAndDatabase(t *testing.T) {
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	restore := p.trillian.Backup()
	p.Publish()
	lose(p.World, p.s3.URL)
	p.Publish()

	restore()
	lose(p.World, p.s3.URL)
	st.Must(p.Data.MoveToTrillian(t.Context(), false, p.protect))(t)
	if p.Publish(); readFrom(p.World, p.s3.URL).Info().Release != 4 {
		t.Error("releases are lost")
	}
}

// The outage that takes the primary takes a witness too, which the quorum can spare.
func TestFirstTakeoverWithAWitnessDown(t *testing.T) {
	p := newPair(t, func(w *st.World) { w.Witness("a", 0); w.Witness("b", 1) })
	step := publisher.Stepper(string(p.second.Data), publisher.Options{Signer: p.Signer, Now: p.Now, Standby: grace, NoteDir: t.TempDir()})
	st.Must(step(t.Context()))(t)
	p.Cosigners[1].Down.Store(true)
	p.advance(time.Hour + grace)
	st.Must(step(t.Context()))(t)
	if h := st.Must(p.second.Head(t.Context()))(t); h.Last.Number != 2 || h.Checkpoint.CheckQuorum() != nil {
		t.Errorf("the log is at release %d, with the witnesses %v", h.Last.Number, h.Checkpoint.Witnesses)
	}
}

func TestCosignatureThatWentDownWithThePrimary(t *testing.T) {
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	st.Check(t, tryRelease(p.World, false))
	cosigner := st.Must(cosign.New(cosign.Config{
		Policy: st.Must(formats.ParsePolicy(p.Policy()))(t), Key: p.Cosigners[0].Secret.BLS, Source: p.s3.URL, Submit: p.URL, Now: p.Now,
		StateDir: filepath.Join(p.Dir, "cosigners", "w", formats.Sum([]byte(st.Origin)).String()),
		Check:    func(context.Context, cosign.Proposal) error { return nil },
	}))(t)
	poll := func(submit string, want cosign.Outcome) {
		t.Helper()
		if cosigner.Submit = submit; st.Must(cosigner.Poll(t.Context()))(t).Outcome != want {
			t.Fatalf("the outcome is not %s", want)
		}
	}
	poll(p.URL, cosign.Signed)
	poll(st.NewWeb(t).Handle("proxy", http.NotFound), cosign.Idle) // neither publisher answers

	standby := st.Must(p.second.Publisher(t.Context()))(t)
	defer func() { st.Check(t, standby.Close()) }()
	_, err := standby.Seal(t.Context(), 0)
	st.WantError(t, err, "quorum")
	poll(p.second.URL, cosign.Idle)
	if sealed := st.Must(standby.Seal(t.Context(), 0))(t); sealed.Release != 2 {
		t.Errorf("%+v", sealed)
	}
}

// Each publisher prunes what the other wrote, while a client, an auditor and a mirror sleep.
func TestRetentionWithAStandby(t *testing.T) {
	p := newPair(t, func(w *st.World) {
		st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy("min-retention 2h"), 0o644))
		config := st.Must(os.ReadFile(w.Data.ConfigPath()))(t)
		st.Check(t, os.WriteFile(w.Data.ConfigPath(), append([]byte("retention = \"2h\"\n"), config...), 0o644))
	})
	primary, standby := p.stepper(p.World, 0), p.stepper(p.second, grace)
	source, copied := st.Must(public.Open(p.s3.URL, nil))(t), t.TempDir()
	m := mirror.Mirror{Policy: st.Must(formats.ParsePolicy(p.Policy()))(t), From: source, To: storage.Folder(copied)}
	st.Must(m.Refresh(t.Context(), p.Now()))(t)
	first := st.Must(p.Head(t.Context()))(t).Last
	readFrom(p.World, p.s3.URL)

	var revoked []*simpki.Certificate
	for _, w := range []*st.World{p.second, p.second, p.second, p.World, p.World, p.World, p.second} {
		p.advance(2 * time.Hour)
		revoked = append(revoked, revokeOne(p.World))
		st.Check(t, tryRelease(w, true, p.Everything()...))
		prune(w)
	}
	_, err := source.Blob(t.Context(), first.Inputs, nil)
	st.WantError(t, err, "does not exist")
	primary(8)
	standby(8)
	p.advance(time.Hour)
	primary(9)
	st.Must(m.Refresh(t.Context(), p.Now()))(t)
	p.Expect(readFrom(p.World, copied), "revoked", revoked...)
}
