package witness_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
	"github.com/limelite-pki/limelite/witness"
)

// A tree is a Merkle tree of 16 leaves in memory.
type tree []tlog.Hash

func (t tree) ReadHashes(indexes []int64) (hashes []tlog.Hash, _ error) {
	for _, i := range indexes {
		hashes = append(hashes, t[i])
	}
	return hashes, nil
}

func newTree(t *testing.T, salt string) (hashes tree) {
	for i := range int64(16) {
		hashes = append(hashes, st.Must(tlog.StoredHashes(i, fmt.Append(nil, salt, i), hashes))(t)...)
	}
	return hashes
}

type fixture struct {
	t        *testing.T
	config   witness.Config
	w        *witness.Witness
	log      note.Signer
	verifier note.Verifier
	vkey     string // the witness's
}

func newSigner(t *testing.T, name string) (note.Signer, string) {
	skey, vkey, err := note.GenerateKey(rand.Reader, name)
	st.Check(t, err)
	return st.Must(note.NewSigner(skey))(t), vkey
}

type keyMaker func(name string) (skey, vkey string, err error)

func ed25519Key(name string) (skey, vkey string, err error) {
	return note.GenerateKey(rand.Reader, name)
}

func newFixture(t *testing.T, generate keyMaker, log note.Signer, policy string) *fixture {
	skey, vkey, err := generate("witness.example")
	st.Check(t, err)
	f := &fixture{t: t, log: log, vkey: vkey, verifier: st.Must(fnote.NewVerifierForCosignatureV1(vkey))(t)}
	f.config = witness.Config{
		Policy: st.Must(formats.ParsePolicy([]byte(policy)))(t), Signer: st.Must(fnote.NewSignerForCosignatureV1(skey))(t),
		StateDir: t.TempDir(), KeyFiles: []string{filepath.Join(t.TempDir(), "key")},
	}
	f.w = st.Must(witness.Open(f.config))(t)
	t.Cleanup(func() { f.w.Close() })
	return f
}

func (f *fixture) request(signer note.Signer, hashes tree, old, size int64) witnesses.Request {
	text := fmt.Sprintf("%s\n%d\n%s\n", signer.Name(), size, st.Must(tlog.TreeHash(size, hashes))(f.t))
	req := witnesses.Request{Consistency: formats.Proof{N: old}, Checkpoint: st.Must(note.Sign(&note.Note{Text: text}, signer))(f.t)}
	if 0 < old && old < size {
		req.Consistency.Hashes = st.Must(tlog.ProveTree(size, old, hashes))(f.t)
	}
	return req
}

// sign returns a request from size 0 for whatever text the log signs.
func (f *fixture) sign(text string) witnesses.Request {
	return witnesses.Request{Checkpoint: st.Must(note.Sign(&note.Note{Text: text}, f.log))(f.t)}
}

func (f *fixture) do(method, path string, body []byte) *httptest.ResponseRecorder {
	rec := httptest.NewRecorder()
	f.w.ServeHTTP(rec, httptest.NewRequestWithContext(f.t.Context(), method, path, bytes.NewReader(body)))
	return rec
}

func TestProtocol(t *testing.T) {
	t.Parallel()
	t.Run("Ed25519", func(t *testing.T) { testProtocol(t, ed25519Key) })
	t.Run("ML-DSA-44", func(t *testing.T) { testProtocol(t, fnote.GenerateMLDSAKey) })
}

func testProtocol(t *testing.T, generate keyMaker) {
	log, vkey := newSigner(t, "log.example")
	f := newFixture(t, generate, log, "log "+vkey+"\nquorum none\n")
	honest, fork := newTree(t, "a"), newTree(t, "b")
	impostor, _ := newSigner(t, "log.example")
	stranger, _ := newSigner(t, "other.example")
	monitor := "/" + formats.Sum([]byte("log.example")).String() + "/checkpoint"
	expect := func(name string, req witnesses.Request, status int) *httptest.ResponseRecorder {
		t.Helper()
		rec := f.do("POST", "/add-checkpoint", req.Marshal())
		if rec.Code != status {
			t.Fatalf("%s: status %d (%s), want %d", name, rec.Code, rec.Body, status)
		}
		if status == http.StatusOK {
			text, _, _ := bytes.Cut(req.Checkpoint, []byte("\n\n"))
			n := st.Must(note.Open(slices.Concat(text, []byte("\n\n"), rec.Body.Bytes()), note.VerifierList(f.verifier)))(t)
			if st.Must(fnote.CoSigV1Timestamp(n.Sigs[0]))(t).Unix() == 0 {
				t.Errorf("%s: the cosignature has no time", name)
			}
			if got := f.do("GET", monitor, nil).Body.Bytes(); !bytes.Equal(got, slices.Concat(req.Checkpoint, rec.Body.Bytes())) {
				t.Errorf("%s: monitors get %s", name, got)
			}
		}
		return rec
	}
	if code := f.do("GET", monitor, nil).Code; code != http.StatusNotFound {
		t.Errorf("before any checkpoint, monitors get %d", code)
	}
	for _, body := range []string{"", "old 0\n", "old 01\n\nx", "old -1\n\nx", "old 0\nAAAA\n\nx", "old 0\n\nlog.example\n"} {
		if code := f.do("POST", "/add-checkpoint", []byte(body)).Code; code != http.StatusBadRequest {
			t.Errorf("%q: status %d", body, code)
		}
	}
	for _, c := range []struct {
		method, path string
		body         []byte
		status       int
	}{
		{"GET", "/add-checkpoint", nil, 405},
		{"POST", monitor, nil, 405},
		{"POST", "/sign-subtree", nil, 404},
		{"POST", "/add-checkpoint", make([]byte, 1<<20), 413},
		{"POST", "/add-checkpoint", witnesses.Request{Consistency: formats.Proof{Hashes: make([]tlog.Hash, 64)}, Checkpoint: f.request(f.log, honest, 0, 3).Checkpoint}.Marshal(), 400},
		{"POST", "/add-checkpoint", f.sign(fmt.Sprintf("log.example\n03\n%s\n", honest[0])).Marshal(), 400},
		{"POST", "/add-checkpoint", f.sign("log.example\n3\nAAAA\n").Marshal(), 400},
	} {
		if code := f.do(c.method, c.path, c.body).Code; code != c.status {
			t.Errorf("%s %s %.40q: status %d, want %d", c.method, c.path, c.body, code, c.status)
		}
	}
	expect("unknown origin", f.request(stranger, honest, 0, 3), 404)
	expect("untrusted key", f.request(impostor, honest, 0, 3), 403)
	altered := f.request(f.log, honest, 0, 3)
	altered.Checkpoint[len("log.example\n")]++
	expect("false signature", altered, 403)
	empty := f.sign(fmt.Sprintf("log.example\n0\n%s\n", honest[0]))
	expect("size 0 with a wrong root", empty, 422)
	expect("size 0", f.request(f.log, honest, 0, 0), 200)
	needless := f.request(f.log, honest, 0, 3)
	needless.Consistency.Hashes = honest[:1]
	expect("a proof from size 0", needless, 422)
	expect("first", f.request(f.log, honest, 0, 3), 200)
	expect("again", f.request(f.log, honest, 3, 3), 200)
	expect("larger", f.request(f.log, honest, 3, 7), 200)

	_, err := witness.Open(f.config)
	st.WantError(t, err, "in use")
	f.w.Close()
	f.w = st.Must(witness.Open(f.config))(t)
	expect("old size above the new", f.request(f.log, honest, 7, 5), 400)
	if rec := expect("stale old size", f.request(f.log, honest, 3, 9), 409); rec.Body.String() != "7\n" || rec.Header().Get("Content-Type") != "text/x.tlog.size" {
		t.Errorf("the conflict is %q, of type %s", rec.Body, rec.Header().Get("Content-Type"))
	}
	expect("same size, another root", f.request(f.log, fork, 7, 7), 422)
	expect("a fork", f.request(f.log, fork, 7, 9), 422)

	var wg sync.WaitGroup
	var accepted atomic.Int32
	for size := int64(8); size <= 16; size++ {
		body := f.request(f.log, honest, 7, size).Marshal()
		wg.Go(func() {
			if f.do("POST", "/add-checkpoint", body).Code == http.StatusOK {
				accepted.Add(1)
			}
		})
	}
	if wg.Wait(); accepted.Load() != 1 {
		t.Errorf("%d racing requests from one old size were accepted", accepted.Load())
	}

	st.Check(t, os.Truncate(filepath.Join(f.config.StateDir, monitor), 5))
	expect("with damaged state", f.request(f.log, fork, 0, 9), 500)
}

func TestReleases(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w.Witness("w", 0)
	w.Issue(3, 0)
	w.Publish(w.Everything()...)
	kept := public.Folder(filepath.Join(w.Dir, "cosigners", "w", formats.Sum([]byte(st.Origin)).String()))
	in := st.Must(derive.Load(ctx, kept, st.Must(w.Head(ctx))(t).Last))(t)
	if d := st.Must(in.Dossiers(ctx, kept))(t); len(d[0].CRLs) != 1 {
		t.Errorf("the witness kept %+v", d)
	}

	early := st.Must(w.Release(ctx, publisher.Request{At: w.Now()}))(t)
	st.Check(t, early.Refusals["w"])
	w.Advance(2 * time.Hour)
	st.WantError(t, st.Must(w.Release(ctx, publisher.Request{At: w.Now().Add(-61 * time.Minute)}))(t).Refusals["w"], "the witness's clock")

	absent := formats.RefOf([]byte("withheld"))
	st.WantError(t, st.Must(w.Forge(ctx, stage.Forgery{Release: func(r *formats.Release, _ *blob.Staged) error {
		r.Channels[0].Filters[0].Full = absent
		return os.MkdirAll(filepath.Dir(public.Folder(w.Data.Public()).Where(public.BlobPath(absent.Digest))), 0o755)
	}}))(t).Refusals["w"], "does not exist")
	st.Check(t, os.WriteFile(public.Folder(w.Data.Public()).Where(public.BlobPath(absent.Digest)), []byte("switched"), 0o644))
	st.WantError(t, st.Must(w.Finish(ctx))(t).Refusals["w"], "does not match its digest")

	st.WantError(t, st.Must(w.Forge(ctx, stage.Forgery{Release: func(r *formats.Release, _ *blob.Staged) error {
		r.Previous = absent
		return nil
	}}))(t).Refusals["w"], "does not extend")
}

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	key := filepath.Join(w.Dir, "key")
	st.Must(w.Write("key.used/note", []byte("limelite/key-use/v2\n")))(t)
	policy := st.Must(formats.ParsePolicy(w.Policy()))(t)
	for _, c := range []struct {
		witness.Config
		want string
	}{
		{witness.Config{Signer: w.Signer, StateDir: w.Dir}, "no log"},
		{witness.Config{Policy: policy, StateDir: w.Dir}, "needs a Signer"},
		{witness.Config{Policy: policy, Signer: w.Signer}, "StateDir"},
		{witness.Config{Policy: policy, Signer: w.Signer, StateDir: w.Dir, KeyFiles: []string{key}}, "upgrade"},
	} {
		_, err := witness.Open(c.Config)
		st.WantError(t, err, c.want)
	}
}
