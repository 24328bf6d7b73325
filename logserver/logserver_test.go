package logserver_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"
	tclient "github.com/transparency-dev/tessera/client"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

type reply struct {
	status int
	header http.Header
	body   []byte
}

func get(t *testing.T, url string, header ...string) reply {
	t.Helper()
	req := st.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))(t)
	if header != nil {
		req.Header.Set(header[0], header[1])
	}
	resp, err := http.DefaultClient.Do(req)
	st.Check(t, err)
	defer func() { st.Check(t, resp.Body.Close()) }()
	return reply{resp.StatusCode, resp.Header, st.Must(io.ReadAll(resp.Body))(t)}
}

func TestStaticFiles(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	digest := w.Publish(w.Everything()...).Digest
	size := st.Must(w.Head(t.Context()))(t).Checkpoint.N
	const immutable, text, binary = "public, max-age=31536000, immutable", "text/plain; charset=utf-8", "application/octet-stream"
	tags := map[string]string{}
	for path, want := range map[string][2]string{
		"checkpoint":                            {"no-cache", text},
		"bundle":                                {"no-cache", text},
		"bundles/1":                             {immutable, text},
		public.BlobPath(digest):                 {immutable, binary},
		fmt.Sprint("tile/0/000.p/", size):       {immutable, binary},
		fmt.Sprint("tile/entries/000.p/", size): {immutable, binary},
	} {
		file := st.Must(os.ReadFile(filepath.Join(w.Data.Public(), path)))(t)
		r := get(t, w.URL+"/"+path)
		if got := [2]string{r.header.Get("Cache-Control"), r.header.Get("Content-Type")}; got != want || !bytes.Equal(r.body, file) {
			t.Errorf("%s: status %d with %q", path, r.status, got)
		}
		tags[path] = r.header.Get("ETag")
		if r := get(t, w.URL+"/"+path, "Range", "bytes=5-20"); r.status != http.StatusPartialContent || !bytes.Equal(r.body, file[5:21]) {
			t.Errorf("a range of %s: status %d with %q", path, r.status, r.body)
		}
	}
	w.Publish()
	for path, tag := range tags {
		want := http.StatusNotModified
		if path == "checkpoint" || path == "bundle" {
			want = http.StatusOK
		}
		if r := get(t, w.URL+"/"+path, "If-None-Match", tag); r.status != want {
			t.Errorf("%s after another release: status %d, want %d", path, r.status, want)
		}
	}

	st.Check(t, os.Symlink(w.Data.KeyPath(), filepath.Join(w.Data.Public(), "bundles", "7")))
	for _, path := range []string{".state/treeState", "../log.key", "%2e%2e/log.key", "bundles/../.state/treeState", "tile/0/..%2f..%2f.state/treeState", ".state/", "blobs/", "tile/0/000.p", "bundles/9", "bundles/7"} {
		if r := get(t, w.URL+"/"+path); r.status < 400 || r.header.Get("Cache-Control") != "no-store" {
			t.Errorf("%q: status %d, Cache-Control %q", path, r.status, r.header.Get("Cache-Control"))
		}
	}
}

func TestCosignatures(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	ca := w.OwnCA()
	ca.Down.Store(true)
	st.Must(w.Release(ctx, publisher.Request{Paths: w.Everything()}))(t)
	r := st.Must(w.Head(ctx))(t).Last
	elsewhere, stranger := *r, st.Must(bls.GenerateKey(rand.Reader))(t)
	elsewhere.Origin = "other.example"
	body := func(about *formats.Release, key *bls.PrivateKey, signature formats.Signature) []byte {
		return (&formats.Cosignature{Number: about.Number, Release: about.Ref(), Key: key.Public().Bytes(), Signature: signature}).Marshal()
	}
	post := func(name string, body []byte, want int) {
		t.Helper()
		if status, reply, err := public.Post(ctx, http.DefaultClient, w.URL, public.CosignaturePath, body); status != want {
			t.Errorf("%s: status %d (%s, %v), want %d", name, status, reply, err, want)
		}
	}
	key := ca.Secret.BLS
	valid := body(r, key, key.Sign(r.Message()))
	post("valid", valid, 200)
	post("junk", []byte("junk"), 400)
	post("large", make([]byte, 2000), 413)
	post("a stranger", body(r, stranger, stranger.Sign(r.Message())), 403)
	post("another release", body(&elsewhere, key, key.Sign(elsewhere.Message())), 409)
	post("signed for another log", body(r, key, key.Sign(elsewhere.Message())), 422)
	post("the identity", body(r, key, formats.Signature{0xc0}), 422)
	if st.Must(w.Finish(ctx))(t).Sealed == nil {
		t.Error("the valid cosignature was displaced")
	}
	post("too late", valid, 409)
}

// The log is read across tile boundaries, by our reader and by Tessera's.
func TestTiles(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	policy := st.Must(formats.ParsePolicy(w.Policy()))(t)
	source := st.Must(public.Open(w.URL, nil))(t)
	fetcher := st.Must(tclient.NewHTTPFetcher(st.Must(url.Parse(w.URL))(t), http.DefaultClient))(t)
	entry := func(i int64) []byte { return fmt.Append(nil, "entry ", i) }
	var seen []*verify.Checkpoint
	var size int64
	for _, next := range []int64{1, 255, 256, 257, 600, 65537} {
		var entries [][]byte
		for ; size < next; size++ {
			entries = append(entries, entry(size))
		}
		st.Check(t, w.AppendEntries(ctx, entries...))
		c := st.Must(verify.OpenCheckpoint(policy, get(t, w.URL+"/checkpoint").body))(t)
		seen = append(seen, c)
		hashes := st.Must(st.Must(tclient.NewProofBuilder(ctx, uint64(size), fetcher.ReadTile))(t).InclusionProof(ctx, uint64(size/2)))(t)
		st.Check(t, proof.VerifyInclusion(rfc6962.DefaultHasher, uint64(size/2), uint64(size), rfc6962.DefaultHasher.HashLeaf(entry(size/2)), hashes, c.Hash[:]))
	}
	// A log may delete the partial tiles of a full one.
	for _, level := range []string{"0", "entries"} {
		st.Check(t, os.RemoveAll(filepath.Join(w.Data.Public(), "tile", level, "000.p")))
	}
	for _, c := range seen {
		st.Check(t, source.Tree(ctx, seen[len(seen)-1].Tree).Extends(c.Tree))
		i := max(0, c.N-700)
		for e, err := range source.Tree(ctx, c.Tree).Entries(i) {
			if st.Check(t, err); e.Index != i || !bytes.Equal(e.Data, entry(i)) {
				t.Fatalf("entry %d of %d is %+v", i, c.N, e)
			}
			i++
		}
		for e, err := range source.Tree(ctx, c.Tree).Backward(c.N) {
			if i--; err != nil || !bytes.Equal(e.Data, entry(i)) {
				t.Fatalf("entry %d of %d, backward, is %+v: %v", i, c.N, e, err)
			} else if i < c.N-700 {
				break
			}
		}
		if want := max(0, c.N-701); i != want {
			t.Errorf("reading %d entries ended at %d, want %d", c.N, i, want)
		}
	}
}
