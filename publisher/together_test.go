package publisher_test

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/trillian"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/storagetest"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/publisher"
)

// lose removes the public folder, and recovers it from a copy.
func lose(w *st.World, from string) {
	t := w.T
	t.Helper()
	st.Check(t, os.RemoveAll(w.Data.Public()))
	f := recovery.Folder{
		Dir: w.Data.Public(), Origin: st.Origin, Policy: st.Must(formats.ParsePolicy(w.Policy()))(t),
		Tree: st.Must(config.Read(w.Data))(t).Trillian.Tree, Client: public.Client(nil), Logger: slog.New(slog.DiscardHandler),
	}
	st.Must(f.Restore(t.Context(), []*public.Source{st.Must(public.Open(from, nil))(t)}, false))(t)
}

// A log is dead if a witness has seen entries whose only copy is lost.
func TestWitnessesSeeOnlyWhatTheBucketHas(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	s3 := withBucket(w)
	w.Witness("w", 0)
	loseAllButTheBucket(w, s3, func() {})

	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	restore := p.trillian.Backup()
	loseAllButTheBucket(p.World, p.s3, func() {
		restore()
		st.Must(ownlog.MoveToTrillian(t.Context(), p.Data, false, p.protect))(t)
	})
}

func loseAllButTheBucket(w *st.World, s3 *storagetest.S3, loseDatabase func()) {
	t, witness := w.T, w.Cosigners[0]
	w.Advance(time.Minute)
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
	loseDatabase()
	w.Advance(time.Hour)
	w.Publish()
	w.Expect(readFrom(w, s3.URL), "revoked", revoked)
}

func TestScheduleTakesLostBlobsFromTheBucket(t *testing.T) {
	t.Parallel()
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
	pace.Long(t)
	t.Parallel()
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	restore := p.trillian.Backup()
	p.Publish()
	lose(p.World, p.s3.URL)
	p.Publish()

	restore()
	lose(p.World, p.s3.URL)
	st.Must(ownlog.MoveToTrillian(t.Context(), p.Data, false, p.protect))(t)
	if p.Publish(); readFrom(p.World, p.s3.URL).Info().Release != 4 {
		t.Error("releases are lost")
	}
}

// The outage that takes the primary takes a witness too, which the quorum can spare.
func TestFirstTakeoverWithAWitnessDown(t *testing.T) {
	t.Parallel()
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
	t.Parallel()
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	st.Check(t, tryRelease(p.World, false))
	var answering atomic.Pointer[st.World]
	proxy := st.NewWeb(t).Handle("proxy", func(rw http.ResponseWriter, r *http.Request) {
		handler := http.NotFoundHandler()
		if w := answering.Load(); w != nil {
			handler = http.StripPrefix("/proxy", logserver.NewHandler(string(w.Data), nil))
		}
		handler.ServeHTTP(rw, r)
	})
	cosigner := st.Must(cosign.New(cosign.Config{
		Policy: st.Must(formats.ParsePolicy(p.Policy()))(t), Key: p.Cosigners[0].Secret.BLS, Source: p.s3.URL, Submit: proxy, Now: p.Now,
		StateDir: filepath.Join(p.Dir, "cosigners", "w", formats.Sum([]byte(st.Origin)).String()),
		Check:    func(context.Context, cosign.Proposal) error { return nil },
	}))(t)
	poll := func(w *st.World, want cosign.Outcome) {
		t.Helper()
		if answering.Store(w); st.Must(cosigner.Poll(t.Context()))(t).Outcome != want {
			t.Fatalf("the outcome is not %s", want)
		}
	}
	poll(p.World, cosign.Signed)
	poll(nil, cosign.Idle) // neither publisher answers

	standby := st.Must(p.second.Publisher(t.Context()))(t)
	defer func() { st.Check(t, standby.Close()) }()
	_, err := standby.Seal(t.Context(), 0)
	st.WantError(t, err, "quorum")
	poll(p.second, cosign.Idle)
	if sealed := st.Must(standby.Seal(t.Context(), 0))(t); sealed.Release != 2 {
		t.Errorf("%+v", sealed)
	}
}

// Each publisher prunes what the other wrote, while a client, an auditor and a mirror sleep.
func TestRetentionWithAStandby(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p := newPair(t, retainFor2h)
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

func retainFor2h(w *st.World) {
	st.Check(w.T, os.WriteFile(w.Data.PolicyPath(), w.Policy("min-retention 2h"), 0o644))
	config := st.Must(os.ReadFile(w.Data.ConfigPath()))(w.T)
	st.Check(w.T, os.WriteFile(w.Data.ConfigPath(), append([]byte("retention = \"2h\"\n"), config...), 0o644))
}

// An issuer that was removed long ago comes back with the same certificate, just as the
// standby, which has no copy of that, prunes it.
func TestPruneBesideARelease(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	cutOff := status.Error(codes.Unavailable, "cut off")
	// pruneLate chooses what to delete, and deletes it once the release is sealed.
	pruneLate := func(p *pair, then func()) error {
		release := sync.OnceValue(func() error { defer then(); return tryRelease(p.World, true, p.Everything()...) })
		pruner := st.Must(p.second.Publisher(t.Context()))(t)
		_, err := pruner.Prune(durable.WithHook(t.Context(), func(name string, effect func() error) error {
			if name == "prune" && release() != nil {
				return release()
			}
			return effect()
		}))
		return errors.Join(err, pruner.Close())
	}
	for name, race := range map[string]func(*pair){
		"after the release": func(p *pair) { st.Check(t, pruneLate(p, func() {})) },
		"and cannot look again": func(p *pair) {
			st.WantError(t, pruneLate(p, func() { p.trillian.Intercept(func(proto.Message, func() error) error { return cutOff }) }), "cut off")
			p.trillian.Intercept(nil)
			prune(p.second)
		},
		"before the leaves of a publisher that dies with its release logged": func(p *pair) {
			first := sync.OnceFunc(func() { prune(p.second) })
			p.trillian.Intercept(func(request proto.Message, do func() error) error {
				if r, ok := request.(*trillian.AddSequencedLeavesRequest); ok {
					first()
					if leaf, _ := formats.ParseLeaf(r.Leaves[0].LeafValue); leaf.Kind == formats.KindRelease {
						return cmp.Or(do(), cutOff)
					}
				}
				return do()
			})
			st.WantError(t, tryRelease(p.World, false, p.Everything()...), "cut off")
		},
	} {
		p := newPair(t, retainFor2h)
		p.advance(4 * time.Hour)
		p.Request(publisher.Request{Remove: []formats.Issuer{p.CA.Issuer}})
		p.advance(4 * time.Hour)
		p.Publish()
		race(p)
		if _, err := st.Must(public.Open(p.s3.URL, nil))(t).Blob(t.Context(), formats.RefOf(p.CA.Self.DER), nil); err != nil {
			t.Errorf("it deletes %s: %v", name, err)
		}
	}
}

// A folder that publishes by hand serves the other's bundle only if it is of this log,
// and then with the tiles that its readers ask for.
func TestBundleOfTheOtherPublisher(t *testing.T) {
	t.Parallel()
	p, ctx := newPair(t, func(*st.World) {}), t.Context()
	p.Publish()
	st.Check(t, tryRelease(p.World, false))
	st.Check(t, st.Must(p.second.Publisher(ctx))(t).Close())
	folder := public.Folder(p.second.Data.Public())
	b := st.Must(folder.Bundle(ctx, public.LatestBundlePath))(t)
	for _, tile := range public.NewTiles(0, st.Must(verify.ReadCheckpoint(b.Checkpoint))(t).N) {
		st.Must(os.Stat(folder.Where(public.TilePath(tile))))(t)
	}

	b.Release.Number = 99
	st.Check(t, st.Must(storage.OpenBucket(p.s3.URL, ""))(t).Put(ctx, public.LatestBundlePath, b.Marshal()))
	_, err := p.second.Publisher(ctx)
	st.WantError(t, err, "the bundle in the bucket")
}
