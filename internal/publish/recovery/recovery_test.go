package recovery_test

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
	"github.com/limelite-pki/limelite/internal/testing/drill"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func copyOf(t *testing.T, dir string) string {
	saved := t.TempDir()
	drill.Replace(t, saved, dir)
	return saved
}

// expectRefusal requires that a publisher does not open, and changes no file.
func expectRefusal(t *testing.T, w *st.World, want error, text string) {
	t.Helper()
	before := st.Snapshot(t, w.Dir)
	_, err := w.Publisher(t.Context())
	if st.WantError(t, err, text); want != nil && !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
	after := st.Snapshot(t, w.Dir)
	maps.DeleteFunc(after, func(path string, sum formats.Digest) bool {
		// A witness may date its cosignature anew.
		return before[path] == sum || strings.Contains(path, "cosigners") || strings.HasSuffix(path, ".lock")
	})
	if len(after) > 0 {
		t.Fatalf("the refusal changed %v", after)
	}
}

func restore(w *st.World, vouched bool, copies ...string) (*recovery.Result, error) {
	f := recovery.Folder{
		Dir: w.Data.Public(), Origin: st.Origin, Policy: st.Must(formats.ParsePolicy(w.Policy()))(w.T),
		Note: recovery.NoteIn(w.NoteDir, w.Data.Public(), st.Origin), Client: public.Client(nil), Logger: slog.New(slog.DiscardHandler),
	}
	var sources []*public.Source
	for _, c := range copies {
		sources = append(sources, public.Folder(c))
	}
	return f.Restore(w.T.Context(), sources, vouched)
}

// reroute puts a handler, which may call the witness, in the policy's place for it.
func reroute(w *st.World, witness int, handler func(http.ResponseWriter, *http.Request, http.Handler)) {
	old := w.Cosigners[witness].URL
	proxy := httputil.NewSingleHostReverseProxy(st.Must(url.Parse(old))(w.T))
	front := st.NewWeb(w.T).Handle("w", func(rw http.ResponseWriter, r *http.Request) {
		r.URL.Path = strings.TrimPrefix(r.URL.Path, "/w")
		handler(rw, r, proxy)
	})
	st.Check(w.T, os.WriteFile(w.Data.PolicyPath(), []byte(strings.Replace(string(w.Policy()), old+"\n", front+"\n", 1)), 0o644))
}

// plain has no endpoint for monitors.
func plain(rw http.ResponseWriter, r *http.Request, witness http.Handler) {
	if r.Method == http.MethodGet {
		witness = http.NotFoundHandler()
	}
	witness.ServeHTTP(rw, r)
}

func TestOlderBackup(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for name, c := range map[string]struct {
		plain, note bool
		spared      string // a file that the restore does not take back
		want        error
		text        string
	}{
		"our witness":     {want: recovery.ErrStale, text: "the witness w has a checkpoint of"},
		"a plain witness": {plain: true, want: recovery.ErrUnsure, text: "the witness says that it has seen"},
		"the note":        {plain: true, note: true, want: recovery.ErrStale, text: "the note"},
		"its bundle":      {plain: true, spared: "bundle", want: recovery.ErrStale, text: "the folder's own bundle"},
		"its checkpoint":  {plain: true, spared: "checkpoint", text: "its state is from an older backup"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := drill.NewSeries(t)
			if c.plain {
				reroute(s.World, 0, plain)
			}
			if c.note {
				s.NoteDir = t.TempDir()
			}
			backup := copyOf(t, string(s.Data))
			s.Finish()
			served := copyOf(t, s.Data.Public())
			drill.Replace(t, string(s.Data), backup)
			if c.spared != "" {
				st.Must(s.Write("publisher/public/"+c.spared, st.Must(os.ReadFile(filepath.Join(served, c.spared)))(t)))(t)
			}
			expectRefusal(t, s.World, c.want, c.text)

			// Neither a copy that is as old, nor anyone's word, overrules that.
			if _, err := restore(s.World, true, filepath.Join(backup, "public")); err == nil {
				t.Fatal("recovered without the lost entries")
			}
			if r := st.Must(restore(s.World, false, served))(t); r.Release != 2 || r.Missing != 0 {
				t.Fatalf("%+v", r)
			}
			s.Restored()
			s.Finish()
			s.ExpectClean()
		})
	}
}

// The folder has gone on from a backup while nobody could stop it.
func TestFolderThatHasForked(t *testing.T) {
	t.Parallel()
	for _, extra := range []int{0, 1} {
		for want, isPlain := range map[error]bool{recovery.ErrStale: false, recovery.ErrUnsure: true} {
			t.Run(fmt.Sprintf("ahead by %d, plain %t", extra, isPlain), func(t *testing.T) {
				t.Parallel()
				w, ctx := st.New(t), t.Context()
				w.Witness("w", 0)
				if isPlain {
					reroute(w, 0, plain)
				}
				fork := w.Fork()
				st.Check(t, w.Append(ctx, formats.KindCRL, []byte("seen")))
				p := st.Must(w.Publisher(ctx))(t)
				st.Check(t, errors.Join(p.Witness(ctx), p.Close()))
				for i := range 1 + extra {
					st.Check(t, fork.Append(ctx, formats.KindCRL, fmt.Append(nil, i)))
				}
				expectRefusal(t, fork, want, "witness w")
				if _, err := restore(fork, true, w.Data.Public()); !errors.Is(err, public.ErrFork) {
					t.Fatalf("recovering across a fork: %v", err)
				}
			})
		}
	}
}

func TestWitnessesThatLieOrAreDown(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	w.NoteDir = t.TempDir()
	w.Witness("liar", 0)
	second, third := w.Witness("second", 0), w.Witness("third", 2)
	w.Publish(w.Everything()...)

	// One is down, and then behind.
	third.Down.Store(true)
	w.Publish()
	third.Down.Store(false)
	reroute(w, 2, plain)
	if s := w.Publish().Sealed; len(s.Missing) > 0 {
		t.Fatalf("%+v", s)
	}

	// Too few answer: the folder goes on only on a machine that knows it.
	second.Down.Store(true)
	third.Down.Store(true)
	st.Check(t, st.Must(w.Publisher(t.Context()))(t).Close())
	w.NoteDir = t.TempDir()
	expectRefusal(t, w, recovery.ErrUnsure, "new to this machine")
	if _, err := restore(w, false); !errors.Is(err, recovery.ErrUnsure) {
		t.Fatal(cmp.Or(err, errors.New("recovered with nobody to ask")))
	}
	st.Must(restore(w, true))(t)
	st.Check(t, st.Must(w.Publisher(t.Context()))(t).Close())

	// A claim without proof counts only while its witness could make a quorum.
	reroute(w, 0, func(rw http.ResponseWriter, _ *http.Request, _ http.Handler) {
		http.Error(rw, "1000000", http.StatusConflict)
	})
	second.Down.Store(false)
	expectRefusal(t, w, recovery.ErrUnsure, "seen 1000000 entries")
	third.Down.Store(false)
	w.Publish()

	// A rightful move to a new machine.
	w.NoteDir = t.TempDir()
	expectRefusal(t, w, recovery.ErrUnsure, "seen 1000000 entries")
	st.Must(restore(w, true))(t)
	w.Publish()
	w.ExpectClean()
}

func TestRestoreFromDamagedCopies(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := drill.NewSeries(t)
	s.NoteDir = t.TempDir()
	old := st.Must(os.ReadFile(filepath.Join(s.Data.Public(), "checkpoint")))(t)
	s.Finish()
	h := st.Must(s.Head(t.Context()))(t)
	tiles, blobs := copyOf(t, s.Data.Public()), copyOf(t, s.Data.Public())
	spoil := func(dir, path string, data []byte) { st.Check(t, os.WriteFile(filepath.Join(dir, path), data, 0o644)) }
	spoil(tiles, public.BlobPath(h.Last.Ref().Digest), []byte("false"))
	spoil(tiles, "checkpoint", old) // as a cache may have it
	spoil(blobs, public.TilePath(public.NewTiles(0, h.Checkpoint.N)[0]), []byte("false"))
	st.Check(t, os.RemoveAll(s.Data.Public()))

	stranger := st.New(t)
	_, err := restore(s.World, false, stranger.Data.Public())
	st.WantError(t, err, "the policy does not accept")
	_, err = restore(s.World, false, tiles)
	if err == nil {
		t.Fatal("recovered with a false release")
	}
	st.Must(restore(s.World, false, blobs, tiles))(t)
	if s.Publish(s.Next()...); s.ExpectClean().Sealed != 3 {
		t.Error("releases are lost")
	}
	s.ExpectAnswers(s.Sync())
}

func TestRestoreNamesALostInput(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Issue(1, time.Hour)
	old := w.CA.CRL(w.Now(), time.Hour)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), old)...)
	w.Advance(60 * time.Hour)
	latest := w.CA.CRL(w.Now(), time.Hour)
	w.Publish(w.Files(latest)...)
	lose := func(blob []byte) {
		st.Check(t, os.Remove(filepath.Join(w.Data.Public(), public.BlobPath(formats.Sum(blob)))))
	}
	lose(old)
	if r := st.Must(restore(w, true))(t); r.Missing != 1 {
		t.Errorf("%+v", r)
	}
	lose(latest)
	_, err := restore(w, true)
	st.WantError(t, err, "no copy has the crl")
}

func TestNewerNote(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.NoteDir = t.TempDir()
	w.Publish(w.Everything()...)
	note := st.Must(filepath.Glob(filepath.Join(w.NoteDir, "*")))(t)[0]
	st.Check(t, os.WriteFile(note, []byte("limelite/log-note/v2\n"), 0o644))
	expectRefusal(t, w, formats.ErrVersion, note)
	if _, err := restore(w, true); !errors.Is(err, formats.ErrVersion) {
		t.Errorf("recovering gives %v", err)
	}
}

// The old policy does not accept the note, and there is nobody else to ask.
func TestBackupFromBeforeARotation(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w.NoteDir = t.TempDir()
	w.Publish(w.Everything()...)
	backup, old, protect := copyOf(t, string(w.Data)), w.Signer, keys.Options{ConfigDir: filepath.Join(w.Dir, "age")}
	st.Check(t, ownlog.RotateKey(ctx, w.Data, protect))
	_, next, err := ownlog.Signers(w.Data, protect)
	st.Check(t, err)
	both := st.Must(publisher.Open(ctx, string(w.Data), publisher.Options{Signer: old, NextSigner: next, Now: w.Now}))(t)
	st.Must(both.Propose(ctx, publisher.Request{}))(t)
	st.Must(both.Seal(ctx, 0))(t)
	st.Check(t, errors.Join(both.Close(), ownlog.FinishRotation(ctx, w.Data, protect)))
	w.Signer = next
	w.Publish() // although the note is under the old key

	drill.Replace(t, string(w.Data), backup)
	w.Signer = old
	expectRefusal(t, w, recovery.ErrUnsure, "after the last rotation")
	st.Must(restore(w, true))(t)
	w.Publish()
}
