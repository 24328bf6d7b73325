package auditor_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A job is a world with one release, and an audit of it that keeps state. The
// audit reads through a server that notes each request.
type job struct {
	*st.World
	c    []*simpki.Certificate
	opts auditor.Options

	mu     sync.Mutex
	asked  []string
	status func(path string) int // if it is not zero, the server fails with it
}

func newJob(t *testing.T) *job {
	t.Parallel()
	j := &job{World: st.New(t)}
	j.c = j.Issue(8, 0)
	j.next()
	files := http.FileServer(http.Dir(j.Data.Public()))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		j.mu.Lock()
		defer j.mu.Unlock()
		if j.asked = append(j.asked, r.URL.Path[1:]); j.status != nil && j.status(r.URL.Path[1:]) != 0 {
			w.WriteHeader(j.status(r.URL.Path[1:]))
		} else {
			files.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	j.opts = auditor.Options{Sources: []string{server.URL}, StateDir: t.TempDir(), Now: j.Now}
	j.trust()
	return j
}

func (j *job) trust(lines ...string) {
	j.opts.Policy = st.Must(formats.ParsePolicy(j.Policy(lines...)))(j.T)
}

// next makes a release, and returns the leaves of what it names.
func (j *job) next() []formats.Leaf {
	j.Advance(time.Hour)
	j.Publish(j.Everything()...)
	r := st.Must(j.Head(j.T.Context()))(j.T).Last
	return st.Must(derive.Load(j.T.Context(), public.Folder(j.Data.Public()), r))(j.T).Leaves(r)
}

// lie makes a release that hides the revocation of c.
func (j *job) lie(c *simpki.Certificate) {
	c.Revoke(j.Now(), simpki.KeyCompromise)
	j.Hide(c.CA.Issuer, c.Serial)
	j.next()
	j.Formats = nil
}

// fail sets which requests fail.
func (j *job) fail(status func(path string) int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.status = status
}

// blobs returns the blobs asked for since it was last called.
func (j *job) blobs() (paths []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	paths, j.asked = j.asked, nil
	return slices.DeleteFunc(paths, func(path string) bool { return !strings.HasPrefix(path, "blobs/") })
}

// run audits as a new process would, and requires the codes given.
func (j *job) run(findings, inconclusive string) *auditor.Report {
	j.T.Helper()
	r := st.Must(auditor.Audit(j.T.Context(), j.opts))(j.T)
	if st.Codes(r.Findings) != findings || st.Codes(r.Inconclusive) != inconclusive {
		j.T.Fatalf("want the findings %q and the doubts %q, got %+v", findings, inconclusive, r)
	}
	return r
}

func TestJobDownloadsOnlyWhatIsNew(t *testing.T) {
	pace.Long(t)
	j := newJob(t)
	j.run("", "")
	seen := j.blobs()
	for i := range 3 {
		j.c[i].Revoke(j.Now(), simpki.Superseded)
		j.next()
		if r := j.run("", ""); r.Releases != i+2 || r.Sealed != i+2 {
			t.Errorf("%+v does not count each release once", r)
		}
		for _, path := range j.blobs() {
			if slices.Contains(seen, path) {
				t.Errorf("%s was downloaded again", path)
			}
			seen = append(seen, path)
		}
		if j.run("", ""); len(j.asked) > 6 || len(j.blobs()) > 0 {
			t.Errorf("an idle log took the requests %v, or a blob", j.asked)
		}
	}
	if kept := st.Snapshot(t, j.opts.StateDir); len(kept) > len(seen)/2 {
		t.Errorf("the state keeps %d files of %d", len(kept), len(seen))
	}
}

func TestJobResumesWhereItWasStopped(t *testing.T) {
	j := newJob(t)
	first := public.BlobPath(st.Must(j.Head(t.Context()))(t).Last.Inputs.Digest)
	j.next()
	j.next()
	last := public.BlobPath(st.Must(j.Head(t.Context()))(t).Last.Inputs.Digest)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	j.fail(func(path string) int {
		if path != last {
			return 0
		}
		cancel()
		return http.StatusServiceUnavailable
	})
	if _, err := auditor.Audit(ctx, j.opts); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want an interruption", err)
	}
	j.fail(nil)
	j.blobs()
	st.Check(t, os.RemoveAll(filepath.Join(j.opts.StateDir, "cache")))
	if r := j.run("", ""); r.Sealed != 3 || slices.Contains(j.blobs(), first) {
		t.Errorf("the audit started again: %+v", r)
	}
}

func TestJobRetriesAfterAnOutage(t *testing.T) {
	j := newJob(t)
	inputs := public.BlobPath(st.Must(j.Head(t.Context()))(t).Last.Inputs.Digest)
	j.Advance(10 * simpki.Day)
	j.next()
	j.fail(func(path string) int { return map[string]int{inputs: http.StatusBadGateway}[path] })
	j.run("", "unavailable")
	j.fail(nil)
	j.run("", "")
}

// Without its base, nothing shows what a release has dropped.
func TestJobMissesAWithheldBase(t *testing.T) {
	j := newJob(t)
	j.opts.Sources = []string{j.Data.Public()}
	j.run("", "")
	inputs := st.Must(j.Head(t.Context()))(t).Last.Inputs
	j.Request(publisher.Request{Paths: j.Everything(), NoDeltas: true})
	st.Check(t, os.Remove(filepath.Join(j.Data.Public(), public.BlobPath(inputs.Digest))))
	j.run("", "unavailable")
}

// What looks beyond the log must not pass for done when it could not start.
func TestJobMissesTheInputsOfAnAuditedRelease(t *testing.T) {
	j := newJob(t)
	j.opts.Sources, j.opts.CTSample = []string{j.Data.Public()}, auditor.AllEntries
	j.run("", "")
	st.Check(t, os.Remove(filepath.Join(j.Data.Public(), public.BlobPath(st.Must(j.Head(t.Context()))(t).Last.Inputs.Digest))))
	j.run("", "unavailable")
}

func TestJobKeepsFindings(t *testing.T) {
	j := newJob(t)
	j.lie(j.c[0])
	before := j.run("omitted-revocation", "")
	j.next()
	if after := j.run("omitted-revocation", ""); !slices.Equal(after.Findings, before.Findings) {
		t.Errorf("%v became %v", before.Findings, after.Findings)
	}

	// Evidence can be asked for later, and a folder that fails does not lose it.
	j.opts.EvidenceDir = j.Files([]byte("not a folder"))[0]
	a := st.Must(auditor.Open(j.opts))(t)
	defer a.Close()
	if _, err := a.Pass(t.Context()); err == nil {
		t.Fatal("evidence was written below a file")
	}
	st.Check(t, os.Remove(j.opts.EvidenceDir))
	r := st.Must(a.Pass(t.Context()))(t)
	if len(r.Findings) != len(before.Findings) || r.Releases != 3 {
		t.Errorf("%+v, after %+v", r, before)
	}
	for _, f := range r.Findings {
		st.Must(auditor.VerifyEvidence(t.Context(), j.opts.Policy, st.Must(os.ReadFile(f.Evidence))(t)))(t)
	}
}

func TestJobRemembersItsView(t *testing.T) {
	j := newJob(t)
	fork, own := j.Fork(), j.opts.Sources
	j.next()
	j.run("", "")
	j.opts.Sources = []string{fork.URL}
	j.run("", "unavailable") // a stale mirror and a rollback look the same
	fork.Publish(fork.Everything()...)
	fork.Publish()
	j.run("split-view", "")
	j.opts.Sources = own
	j.run("split-view", "")
}

func TestJobState(t *testing.T) {
	j := newJob(t)
	a := st.Must(auditor.Open(j.opts))(t)
	if _, err := auditor.Open(j.opts); !errors.Is(err, durable.ErrLocked) {
		t.Errorf("a second auditor got %v", err)
	}
	a.Close()
	j.run("", "")

	limited, foreign := j.opts, j.opts
	limited.Issuers = []formats.Issuer{j.CA.Issuer}
	_, err := auditor.Audit(t.Context(), limited)
	st.WantError(t, err, "other issuers")
	other := st.New(t)
	foreign.Policy, foreign.Sources = st.Must(formats.ParsePolicy(other.Policy()))(t), []string{other.URL}
	_, err = auditor.Audit(t.Context(), foreign)
	st.WantError(t, err, "use another folder")

	path := filepath.Join(j.opts.StateDir, "audit")
	data := st.Must(os.ReadFile(path))(t)
	flipped := slices.Clone(data)
	flipped[len(data)/2] ^= 1
	for _, damaged := range [][]byte{nil, data[:len(data)/2], flipped} {
		st.Check(t, os.WriteFile(path, damaged, 0o644))
		_, err := auditor.Audit(t.Context(), j.opts)
		st.WantError(t, err, path+" cannot be read")
	}

	// The cache is checked, and so can be damaged at no cost.
	for cached := range st.Snapshot(t, filepath.Join(j.opts.StateDir, "cache")) {
		st.Check(t, os.WriteFile(cached, []byte("junk"), 0o644))
	}
	st.Check(t, os.WriteFile(path, data, 0o644))
	j.next()
	j.run("", "")

	j.opts.StateDir = j.Data.Public()
	j.run("", "")
	j.ExpectClean()
}

func TestJobForOneIssuer(t *testing.T) {
	pace.Long(t)
	j := newJob(t)
	other := simpki.NewCA("Other CA", nil, j.Now())
	theirs := other.Issue(j.Now(), 90*simpki.Day)
	theirs.Revoke(j.Now(), simpki.KeyCompromise)
	j.Publish(j.Files(simpki.PEM(other.Issued...), other.CRL(j.Now(), simpki.Day))...)
	in := st.Must(derive.Load(t.Context(), public.Folder(j.Data.Public()), st.Must(j.Head(t.Context()))(t).Last))(t)
	j.lie(theirs)
	j.opts.Issuers, j.opts.EvidenceDir = []formats.Issuer{j.CA.Issuer}, t.TempDir()
	j.run("", "")
	j.lie(j.c[0])
	for _, f := range j.run("omitted-revocation", "").Findings {
		if f.Serial != j.c[0].Serial || f.Evidence == "" {
			t.Errorf("%+v is not a proof about the hidden serial", f)
		}
	}
	asked := j.blobs()
	for _, leaf := range in.ByIssuer[other.Issuer].Blobs() {
		if slices.Contains(asked, public.BlobPath(leaf.Ref.Digest)) {
			t.Errorf("it downloaded a %s of the other issuer", leaf.Kind)
		}
	}
	j.opts.Issuers, j.opts.StateDir = []formats.Issuer{{1}}, ""
	j.run("", "no-release")
}

func TestJobWebhook(t *testing.T) {
	j := newJob(t)
	web, posts := st.NewWeb(t), make(chan auditor.Finding, 100)
	take := func(_ http.ResponseWriter, r *http.Request) {
		var post auditor.Finding
		if err := json.NewDecoder(r.Body).Decode(&post); err != nil || post.Origin != st.Origin {
			t.Errorf("the webhook got %+v, %v", post, err)
		}
		posts <- post
	}
	j.opts.Webhook = web.Handle("hook", take)
	j.run("", "")
	j.lie(j.c[0])
	for _, failure := range []http.HandlerFunc{http.NotFound, http.RedirectHandler(web.Put("login", nil), http.StatusFound).ServeHTTP} {
		web.Handle("hook", failure)
		j.run("omitted-revocation", "")
	}
	web.Handle("hook", take)
	j.run("omitted-revocation", "")
	j.lie(j.c[1])
	j.run("omitted-revocation", "")
	want := j.run("omitted-revocation", "").Findings
	var got []auditor.Finding
	for len(posts) > 0 {
		got = append(got, <-posts)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the webhook got %v, want %v", got, want)
	}
}

func TestJobCosigns(t *testing.T) {
	pace.LongConcurrent(t)
	j := newJob(t)
	path, protect := filepath.Join(t.TempDir(), "key"), keys.Options{ConfigDir: filepath.Join(j.Dir, "age")}
	card := st.Must(keys.Keygen(path, "auditor", formats.RoleAuditor, protect))(t)
	st.Must(policyfile.Enrol(t.Context(), j.Data, card, 1))(t)
	j.trust()
	a := st.Must(auditor.Open(j.opts))(t)
	defer a.Close()
	c := st.Must(cosign.New(cosign.Config{
		Policy: j.opts.Policy, Key: st.Must(keys.Read(path, protect))(t).BLS, Check: a.Check, StateDir: t.TempDir(), Source: j.URL, Now: j.Now,
	}))(t)
	j.Cosigners = append(j.Cosigners, &stage.Cosigner{Card: card, Poll: func(ctx context.Context) error {
		_, err := c.Poll(ctx)
		return err
	}})
	release := func() (refused, sealed bool) {
		j.Advance(time.Hour)
		r := st.Must(j.Release(t.Context(), publisher.Request{Paths: j.Everything()}))(t)
		_, refused = errors.AsType[*cosign.Refusal](r.Refusals["auditor"])
		return refused, r.Sealed != nil
	}
	if _, sealed := release(); !sealed {
		t.Fatal("an honest release was not signed")
	}
	j.c[0].Revoke(j.Now(), simpki.KeyCompromise)
	j.Hide(j.CA.Issuer, j.c[0].Serial)
	if refused, sealed := release(); !refused || sealed {
		t.Fatalf("a lie: refused %t, sealed %t", refused, sealed)
	}
	j.Formats = nil
	withheld := public.BlobPath(formats.Sum(j.CA.Self.DER))
	st.Check(t, os.RemoveAll(filepath.Join(j.opts.StateDir, "cache")))
	j.fail(func(path string) int { return map[string]int{withheld: http.StatusNotFound}[path] })
	if refused, sealed := release(); refused || sealed {
		t.Fatalf("a release that could not be rebuilt: refused %t, sealed %t", refused, sealed)
	}
	j.fail(nil)
	if r := st.Must(j.Finish(t.Context()))(t); r.Sealed == nil {
		t.Fatalf("an honest release after a lie was not signed: %v", r.Refusals)
	}
	j.Expect(j.Sync(), "revoked", j.c[0])
}

func TestJobPruning(t *testing.T) {
	pace.Long(t)
	j := newJob(t)
	j.opts.StateDir = ""
	j.OwnCA()
	old := j.next()
	st.Check(t, policyfile.Dismiss(t.Context(), j.Data, "ca", 0))
	j.Cosigners = nil
	j.Advance(20 * simpki.Day)
	j.Issue(40, 0)
	j.c[1].Revoke(j.Now(), simpki.Superseded)
	kept := j.next()
	old = slices.DeleteFunc(old, func(leaf formats.Leaf) bool { return slices.Contains(kept, leaf) })
	prune := func(leaves ...formats.Leaf) {
		j.fail(func(path string) int {
			if slices.ContainsFunc(leaves, func(leaf formats.Leaf) bool { return path == public.BlobPath(leaf.Ref.Digest) }) {
				return http.StatusNotFound
			}
			return 0
		})
	}
	j.trust("min-retention 10d")
	for i := range len(old) + 1 {
		if prune(old...); i < len(old) {
			prune(old[i])
		}
		if r := j.run("", ""); st.Codes(r.Notes) != "pruned" || r.Latest != 3 {
			t.Errorf("pruning %d: %+v", i, r)
		}
	}
	prune(append(old, kept[len(kept)-1])...)
	j.run("", "unavailable")
	prune(old...)
	j.trust("min-retention 30d")
	j.run("", "unavailable")

	// A pruned base shields no lie.
	j.trust("min-retention 10d")
	j.Advance(20 * simpki.Day)
	j.lie(j.c[0])
	prune(slices.DeleteFunc(kept, func(leaf formats.Leaf) bool { return leaf.Kind != formats.KindInputs })...)
	j.run("omitted-revocation", "")
}
