package client_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A tap records the files that an update reads, and may alter them.
type tap struct {
	read  map[string][]byte
	alter func(path string, data []byte) []byte
}

func (t *tap) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Del("Accept-Encoding") // so that the transport undoes any gzip
	resp, err := http.DefaultTransport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(resp.Body)
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return nil, err
	}
	path := r.URL.Path[1:]
	if t.read[path] = data; t.alter != nil {
		data = t.alter(path, slices.Clone(data))
	}
	if data == nil {
		resp.StatusCode = http.StatusNotFound
	}
	resp.Body = io.NopCloser(bytes.NewReader(data))
	return resp, nil
}

// tapped updates a copy of the database in dir, which may be missing. It fails
// the test if a failed update changes the copy.
func tapped(w *st.World, dir string, opts client.Options, alter func(string, []byte) []byte) (*client.DB, map[string][]byte, error) {
	w.T.Helper()
	db := filepath.Join(w.T.TempDir(), "db")
	if _, err := os.Stat(dir); err == nil {
		st.Check(w.T, os.CopyFS(db, os.DirFS(dir)))
	}
	before := st.Snapshot(w.T, db)
	t := &tap{map[string][]byte{}, alter}
	opts.Source, opts.Now, opts.HTTPClient = w.URL, w.Now, &http.Client{Transport: t}
	updated, err := client.Update(w.T.Context(), db, opts)
	if err != nil && !maps.Equal(before, st.Snapshot(w.T, db)) {
		w.T.Fatalf("an update failed with %v, and changed the database", err)
	}
	return updated, t.read, err
}

// bulky returns a world whose filters outweigh a few bundles, so that deltas pay.
func bulky(t *testing.T) (*st.World, []*simpki.Certificate) {
	w := st.New(t)
	certificates := w.Issue(8, time.Hour)
	for i := range 40_000 {
		serial := formats.Sum([]byte{byte(i), byte(i >> 8)})
		c := &simpki.Certificate{Serial: formats.Serial("\x01" + string(serial[:8])), NotAfter: w.Now().Add(simpki.Day * 90)}
		if i%3 == 0 {
			c.Revoke(w.Now(), simpki.Superseded)
		}
		w.CA.Issued = append(w.CA.Issued, c)
	}
	return w, certificates
}

// bulk runs a release of a bulky world.
func bulk(w *st.World, certificates []*simpki.Certificate) *stage.Round {
	w.T.Helper()
	w.Advance(time.Hour)
	return st.Must(w.Release(w.T.Context(), publisher.Request{
		Paths: append(w.Files(simpki.PEM(w.CA.Self), simpki.PEM(certificates...), w.CA.CRL(w.Now(), 7*simpki.Day)), w.Record()),
	}))(w.T)
}

func TestFlippedByte(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, certificates := bulky(t)
	for _, name := range []string{"w1", "w2", "w3"} {
		w.Witness(name, 1)
	}
	ctx := t.Context()
	certificates[0].Revoke(w.Now(), simpki.Hold)
	bulk(w, certificates)
	policy := w.Policy()
	st.Must(w.Update(ctx, "two behind", policy))(t)
	st.Must(client.Update(ctx, filepath.Join(w.Dir, "cascade"), client.Options{Policy: policy, Source: w.URL, Format: "cascade", Now: w.Now}))(t)
	certificates[1].Revoke(w.Now(), simpki.KeyCompromise)
	bulk(w, certificates)
	st.Must(w.Update(ctx, "one behind", policy))(t)
	certificates[0].Restore()
	certificates = append(certificates, w.Issue(1, 0)...)
	bulk(w, certificates)

	for _, c := range []struct {
		name, db string
		opts     client.Options
		reads    string
	}{
		{"first update", "none", client.Options{Policy: policy}, "blobs/"},
		{"one delta", "one behind", client.Options{}, "blobs/"},
		{"two deltas", "two behind", client.Options{}, "bundles/2"},
		{"cascade deltas", "cascade", client.Options{}, "tile/0/"},
	} {
		dir := filepath.Join(w.Dir, c.db)
		db, read, err := tapped(w, dir, c.opts, nil)
		st.Check(t, err)
		w.Expect(db, "good", certificates[0], certificates[8])
		w.Expect(db, "revoked", certificates[1])
		if !slices.ContainsFunc(slices.Collect(maps.Keys(read)), func(p string) bool { return strings.HasPrefix(p, c.reads) }) {
			t.Fatalf("%s reads no %s, so this test no longer reaches it", c.name, c.reads)
		}
		for path, data := range read {
			for _, at := range []int{0, len(data) / 3, len(data) - 200, len(data) - 1} {
				_, _, err := tapped(w, dir, c.opts, func(p string, data []byte) []byte {
					if p == path {
						data[max(at, 0)] ^= 1
					}
					return data
				})
				if err == nil {
					t.Errorf("%s accepts a flip of byte %d of %s", c.name, at, path)
				}
			}
		}
	}
}

// The checksum alone stops a flipped byte, so this forger recomputes it.
func TestAlteredBundle(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	w.Witness("w1", 0)
	w.Witness("w2", 0)
	w.Publish(w.Everything()...)
	older := st.Must(public.Folder(w.Data.Public()).Bundle(t.Context(), "bundle"))(t)
	w.Publish(w.Everything()...)
	dropLine := func(note []byte, name string) []byte {
		lines := slices.Collect(bytes.Lines(note))
		return bytes.Join(slices.DeleteFunc(lines, func(l []byte) bool { return bytes.HasPrefix(l, []byte("— "+name+" ")) }), nil)
	}
	for want, alter := range map[string]func(*formats.Bundle){
		"release's inclusion proof": func(b *formats.Bundle) { b.ReleaseProof.Hashes[0][0]++ },
		"seal's inclusion proof":    func(b *formats.Bundle) { b.Seal.Signers = formats.Bitmap{1} },
		"inclusion proof does not": func(b *formats.Bundle) {
			b.Release.Time = b.Release.Time.Add(time.Second)
			b.Seal.Release = b.Release.Ref()
		},
		"seal is not that of": func(b *formats.Bundle) { b.Seal, b.SealProof = older.Seal, older.SealProof },
		"witness quorum":      func(b *formats.Bundle) { b.Checkpoint = dropLine(b.Checkpoint, "w2") },
		"no key that the":     func(b *formats.Bundle) { b.Checkpoint = dropLine(b.Checkpoint, st.Origin) },
		"is false":            func(b *formats.Bundle) { b.Checkpoint[len(st.Origin)+1]++ },
	} {
		_, _, err := tapped(w, "none", client.Options{Policy: w.Policy()}, func(path string, data []byte) []byte {
			if path != "bundle" {
				return data
			}
			b := st.Must(formats.ParseBundle(data))(t)
			alter(b)
			return b.Marshal()
		})
		st.WantError(t, err, want)
	}
	_, _, err := tapped(w, "none", client.Options{Policy: st.New(t).Policy()}, nil)
	st.WantError(t, err, "no key that the policy gives")
}

func TestAge(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(2, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.Advance(-2 * time.Hour)
	_, err := w.Update(t.Context(), "db", w.Policy())
	st.WantError(t, err, "in the future")
	w.Advance(2*time.Hour + 3*simpki.Day)
	db := w.Sync()
	w.Expect(db, "good", c[0])
	w.Advance(time.Second)
	w.Expect(db, "stale", c[0])
	w.Expect(db, "revoked", c[1])
	_, err = w.Update(t.Context(), "db", nil)
	st.WantError(t, err, "too old")
}

func TestRollbackAndFork(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	fork := w.Fork()
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.Sync()
	dir := filepath.Join(w.Dir, "db")
	refused := func(from *st.World, want error) {
		t.Helper()
		if _, _, err := tapped(from, dir, client.Options{}, nil); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	refused(fork, client.ErrRollback)
	for range 3 { // with the same number, the next, and further on
		fork.Publish()
		refused(fork, client.ErrFork)
	}

	// The releases agree, and the logs part only after the last one.
	twin := w.Fork()
	st.Check(t, twin.Append(t.Context(), formats.KindCRL, []byte("one")))
	st.Check(t, w.Append(t.Context(), formats.KindCRL, []byte("another")))
	w.Advance(time.Hour)
	twin.Advance(time.Hour)
	if a, b := w.Publish(), twin.Publish(); a.Digest != b.Digest {
		t.Fatal("the same inputs gave two releases")
	}
	w.Sync()
	refused(twin, client.ErrFork)

	// The log is consistent, and has a second release of the number held.
	st.Must(w.Forge(t.Context(), stage.Forgery{Release: func(r *formats.Release, _ *blob.Staged) error {
		h := st.Must(w.Head(t.Context()))(t)
		*r = *h.Last
		r.Time = r.Time.Add(time.Second)
		return nil
	}}))(t)
	refused(w, client.ErrFork)
	w.Expect(st.Must(client.Open(dir))(t), "revoked", c)
}

func TestConcurrentUpdates(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	w := st.New(t)
	w.Publish(w.Everything()...)
	policy := w.Policy()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			var last uint64
			for last < 4 && t.Context().Err() == nil {
				db, err := w.Update(t.Context(), "db", policy)
				if err != nil || db.Info().Release < last {
					t.Errorf("after release %d: %v", last, err)
					return
				}
				last = db.Info().Release
			}
		})
	}
	for range 3 {
		w.Publish(w.Everything()...)
	}
	wg.Wait()
}

func TestDamagedDatabase(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Publish(w.Everything()...)
	w.Sync()
	path := filepath.Join(w.Dir, "db", "state")
	data := st.Must(os.ReadFile(path))(t)
	data[len(data)-100] ^= 1
	st.Check(t, os.WriteFile(path, data, 0o644))
	_, err := client.Open(filepath.Dir(path))
	st.WantError(t, err, path+": database is damaged")
	if _, err := client.Open(t.TempDir()); !errors.Is(err, client.ErrNoDatabase) {
		t.Errorf("an empty folder gives %v", err)
	}
}
