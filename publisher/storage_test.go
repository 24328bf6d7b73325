package publisher_test

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/storagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestMain(m *testing.M) {
	if err := storagetest.SetCredentials(); err != nil {
		panic(err)
	}
	m.Run()
}

// revokeOne issues a few certificates, and returns one that it revokes.
func revokeOne(w *st.World) *simpki.Certificate {
	c := w.Issue(3, time.Hour)[0]
	c.Revoke(w.Now(), simpki.KeyCompromise)
	return c
}

func withBucket(w *st.World) *storagetest.S3 {
	s3 := storagetest.NewS3(w.T)
	w.Configure("[bucket]", `url = "`+s3.URL+`"`)
	return s3
}

// readFrom updates a client from source, and requires a clean audit of it.
func readFrom(w *st.World, source string) *client.DB {
	w.T.Helper()
	policy := st.Must(formats.ParsePolicy(w.Policy()))(w.T)
	opts := auditor.Options{Policy: policy, Sources: []string{source}, StateDir: w.Dir + "/auditor", Now: w.Now}
	if r := st.Must(auditor.Audit(w.T.Context(), opts))(w.T); r.Verdict() != auditor.Clean {
		w.T.Fatalf("the audit of %s: %+v", source, r)
	}
	return st.Must(client.Update(w.T.Context(), w.Dir+"/reader", client.Options{Policy: w.Policy(), Source: source, Now: w.Now}))(w.T)
}

func TestBucket(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	w := st.New(t)
	w.Witness("w", 0)
	first := revokeOne(w)
	w.Publish(w.Everything()...)
	s3, second := withBucket(w), revokeOne(w)
	backup := w.Fork()
	w.Publish(w.Everything()...)
	w.Expect(readFrom(w, s3.URL), "revoked", first, second)

	for path, want := range map[string]string{"checkpoint": "no-cache", "bundle": "no-cache", "bundles/1": "immutable"} {
		resp, err := http.Head(s3.URL + "/" + path)
		st.Check(t, err)
		if st.Check(t, resp.Body.Close()); !strings.HasSuffix(resp.Header.Get("Cache-Control"), want) {
			t.Errorf("%s has the headers %v", path, resp.Header)
		}
	}

	st.Check(t, os.RemoveAll(filepath.Join(w.Data.Public(), "blobs")))
	w.Advance(time.Hour)
	w.Publish()
	w.Expect(readFrom(w, s3.URL), "revoked", first, second)

	before := st.Must(os.ReadFile(backup.Data.Public() + "/checkpoint"))(t)
	_, err := backup.Release(t.Context(), publisher.Request{})
	st.WantError(t, err, "older backup")
	if !slices.Equal(before, st.Must(os.ReadFile(backup.Data.Public()+"/checkpoint"))(t)) {
		t.Error("the old backup has signed a checkpoint")
	}
}

// With no witness to stop it, a backup must not sign the entries that it had logged
// when it was taken. The log may have gone on from the bucket, without them.
func TestBackupWithUnsignedEntries(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	withBucket(w)
	w.Publish(w.Everything()...)
	backup := w.Fork()
	before := st.Must(backup.Head(ctx))(t).Checkpoint
	log := st.Must(logwriter.Open(ctx, backup.Data.Public(), w.Signer))(t)
	st.Check(t, errors.Join(log.Append(ctx, before.N, []byte("unsigned")), log.Close()))
	w.Publish()
	_, err := backup.Publisher(ctx)
	st.WantError(t, err, "older backup")
	if !slices.Equal(before.Data, st.Must(os.ReadFile(backup.Data.Public()+"/checkpoint"))(t)) {
		t.Error("the old backup has signed a fork")
	}
}

func TestBucketFailsAtEachWrite(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	s3 := withBucket(w)
	revokeOne(w)
	held := w.Publish(w.Everything()...).Release
	for n := 0; ; n++ {
		w.Advance(time.Hour)
		revoked, left := revokeOne(w), n
		s3.Refuse(func(r *http.Request) bool {
			if r.Method == http.MethodPut {
				left--
			}
			return left < 0
		})
		_, err := w.Release(t.Context(), publisher.Request{Paths: w.Everything()})
		if s3.Refuse(nil); err == nil && n > 15 {
			return
		}
		st.WantError(t, err, "Denied")
		if got := readFrom(w, s3.URL).Info().Release; got != held {
			t.Fatalf("after write %d failed, clients have release %d, want %d", n, got, held)
		}
		held = w.Publish(w.Everything()...).Release
		w.Expect(readFrom(w, s3.URL), "revoked", revoked)
	}
}

func prune(w *st.World) publisher.Pruned {
	w.T.Helper()
	p := st.Must(w.Publisher(w.T.Context()))(w.T)
	pruned, err := p.Prune(w.T.Context())
	st.Check(w.T, errors.Join(err, p.Close()))
	return pruned
}

func allowPruning(w *st.World) {
	st.Check(w.T, os.WriteFile(w.Data.PolicyPath(), w.Policy("min-retention 3d"), 0o644))
}

func TestRetentionNeedsThePolicy(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`retention = "2d"`)
	_, err := w.Publisher(t.Context())
	st.WantError(t, err, "no min-retention line")
	allowPruning(w)
	_, err = w.Publisher(t.Context())
	st.WantError(t, err, "less than the policy's min-retention")
}

// TestRetention prunes after each release of a history with pauses, releases
// that miss their quorum, and some from a clock that ran ahead.
func TestRetention(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for seed := range uint64(2) {
		w, random := st.New(t), rand.New(rand.NewPCG(seed, 8))
		allowPruning(w)
		w.Configure(`retention = "3d"`)
		s3, ca := withBucket(w), w.OwnCA()
		source, oldest := public.Folder(w.Data.Public()), revokeOne(w)
		w.Publish(w.Everything()...)
		w.Sync() // and not again until its deltas are gone

		var first uint64
		for range 12 {
			w.Advance(time.Duration(1+random.IntN(40)) * time.Hour)
			if random.IntN(3) == 0 {
				ca.Down.Store(true)
				at := w.Now().Add(time.Duration(random.IntN(2)) * 5 * simpki.Day)
				st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything(), At: at, Force: true}))(t)
				ca.Down.Store(false)
				w.Advance(time.Hour)
			}
			newest := revokeOne(w)
			w.Publish(w.Everything()...)
			first = max(first, prune(w).First)
			w.Expect(readFrom(w, s3.URL), "revoked", oldest, newest)
			if r := w.ExpectClean(); r.Start > first || first > 0 && (r.Start == 0 || st.Codes(r.Notes) != "pruned") {
				t.Fatalf("seed %d: releases from %d were kept, and the audit says %+v", seed, first, r)
			}
			expectWhole(w, source, w.Now().Add(-3*simpki.Day))
		}
		if w.Expect(w.Sync(), "revoked", oldest); first == 0 {
			t.Fatalf("seed %d: nothing was pruned", seed)
		}
		if w.Advance(25 * simpki.Day); prune(w).Blobs != 0 {
			t.Errorf("seed %d: a leap of the clock cost blobs", seed)
		}
	}
}

// expectWhole requires every blob of each release since the given time, and of its base.
func expectWhole(w *st.World, source *public.Source, since time.Time) {
	ctx := w.T.Context()
	read := func(ref formats.Ref) *formats.Release {
		return st.Must(blob.Parse(ctx, source, ref, formats.ParseRelease))(w.T)
	}
	for ref := st.Must(source.Bundle(ctx, public.LatestBundlePath))(w.T).Release.Ref(); !ref.IsZero(); ref = read(ref).Previous {
		for _, kept := range []formats.Ref{ref, read(ref).Base} {
			if kept.IsZero() || read(ref).Time.Before(since) {
				continue
			}
			for _, leaf := range st.Must(derive.Load(ctx, source, read(kept)))(w.T).Leaves(read(kept)) {
				st.Must(source.Blob(ctx, leaf.Ref, nil))(w.T)
			}
		}
	}
}

func TestPruneLeftovers(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	allowPruning(w)
	w.Configure(`retention = "3d"`)
	revokeOne(w)
	w.Publish(w.Everything()...)
	place := func(content string, age time.Duration) string {
		st.Check(t, logwriter.Store{Dir: w.Data.Public()}.PutBlob([]byte(content)))
		name := filepath.Join(w.Data.Public(), public.BlobPath(formats.Sum([]byte(content))))
		st.Check(t, os.Chtimes(name, time.Time{}, w.Now().Add(-age)))
		return name
	}
	old := place("left by a crash", 8*simpki.Day)
	place("about to be logged", simpki.Day)
	st.Check(t, os.WriteFile(old+".note", nil, 0o644))
	want := st.Snapshot(t, w.Data.Public())

	reader := st.Must(publisher.Open(t.Context(), string(w.Data), publisher.Options{Now: w.Now}))(t)
	if counted := st.Must(reader.Prune(t.Context()))(t); counted.Blobs != 1 || len(st.Snapshot(t, w.Data.Public())) != len(want) {
		t.Errorf("without the key it counted %+v, or deleted", counted)
	}
	prune(w)
	if got := st.Snapshot(t, w.Data.Public()); len(got) != len(want)-1 || got[old] == want[old] {
		t.Errorf("%d of %d files are left", len(got), len(want))
	}
}
