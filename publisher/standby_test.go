package publisher_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/trillian"
	"google.golang.org/protobuf/proto"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/storagetest"
	"github.com/limelite-pki/limelite/internal/testing/trilogtest"
	"github.com/limelite-pki/limelite/publisher"
)

const grace = 10 * time.Minute

// A pair is two publishers of one log, on one clock, with a sealed release.
type pair struct {
	*st.World
	second   *st.World
	trillian *trilogtest.Server
	s3       *storagetest.S3
	protect  keys.Options
}

func newPair(t *testing.T, enrol func(*st.World)) *pair {
	w := st.New(t)
	p := &pair{World: w, trillian: trilogtest.NewServer(t), protect: keys.Options{ConfigDir: filepath.Join(w.Dir, "age")}}
	w.Configure(`schedule = "1h"`, `window = "0s"`, `formats = ["cascade"]`)
	p.s3 = withBucket(w)
	w.Configure("[trillian]", fmt.Sprintf("address = %q", p.trillian.Address))
	enrol(w)
	revokeOne(w)
	w.Publish(w.Everything()...)
	st.Must(ownlog.MoveToTrillian(t.Context(), w.Data, false, p.protect))(t)

	p.second = w.Fork()
	st.Check(t, os.RemoveAll(p.second.Data.Public()))
	st.Must(ownlog.Join(t.Context(), p.second.Data, p.protect))(t)
	return p
}

func (p *pair) advance(d time.Duration) {
	p.Advance(d)
	p.second.SetTime(p.Now())
}

// stepper returns a function that makes a step, after which the bucket must have a release.
func (p *pair) stepper(w *st.World, standby time.Duration) func(release uint64) {
	step := publisher.Stepper(string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now, Standby: standby})
	return func(release uint64) {
		p.T.Helper()
		st.Must(step(p.T.Context()))(p.T)
		if got := readFrom(p.World, p.s3.URL).Info().Release; got != release {
			p.T.Fatalf("clients have release %d, want %d", got, release)
		}
	}
}

// tryRelease logs a release. Without the seal, it does as a publisher that then dies.
func tryRelease(w *st.World, seal bool, paths ...string) error {
	p, err := w.Publisher(w.T.Context())
	if err != nil {
		return err
	}
	if _, err = p.Propose(w.T.Context(), publisher.Request{Paths: paths}); err == nil && seal {
		_, err = p.Seal(w.T.Context(), 0)
	}
	return errors.Join(err, p.Close())
}

func TestStandbyTakesOverAndYields(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	primary, standby := p.stepper(p.World, 0), p.stepper(p.second, grace)
	p.advance(time.Hour)
	revoked := revokeOne(p.World)
	p.Publish(p.Everything()...)

	// While it rests it only reads the bucket, and fetches all that it will need.
	p.advance(time.Hour + grace - time.Second)
	p.s3.Refuse(func(r *http.Request) bool { return r.Method != http.MethodGet })
	standby(2)
	h, folder := st.Must(p.second.Head(t.Context()))(t), public.Folder(p.second.Data.Public())
	for _, leaf := range st.Must(derive.Load(t.Context(), folder, h.Last))(t).Leaves(h.Last) {
		st.Must(folder.Blob(t.Context(), leaf.Ref, nil))(t)
	}
	p.second.Expect(p.second.Sync(), "revoked", revoked)
	p.s3.Refuse(nil)

	p.advance(time.Second)
	standby(3)
	primary(3)
	p.advance(time.Hour)
	standby(3)
	primary(4)
	p.advance(grace)
	standby(4)
	p.Expect(p.Sync(), "revoked", revoked)
}

func TestStandbyFinishesWhatWasAbandoned(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	standby := p.stepper(p.second, grace)
	st.Check(t, tryRelease(p.World, false))
	standby(1)
	p.advance(grace)
	standby(2)

	// A seal whose bundle did not reach the bucket.
	p.s3.Refuse(func(r *http.Request) bool { return r.Method == http.MethodPut && filepath.Base(r.URL.Path) == "bundle" })
	st.WantError(t, tryRelease(p.World, true), "Denied")
	p.s3.Refuse(nil)
	standby(2)
	p.advance(grace)
	standby(3)
}

func TestStandbyTakesCosignatures(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	p := newPair(t, func(w *st.World) { w.Witness("w", 0) })
	standby, witness := p.stepper(p.second, grace), p.Cosigners[0]
	last := func() uint64 { return st.Must(p.second.Head(t.Context()))(t).Last.Number }

	// Nobody signs release 2, so it is replaced, and only once.
	st.Check(t, tryRelease(p.World, false))
	for range 3 {
		p.advance(grace)
		if standby(1); last() != 3 {
			t.Fatalf("the last release is %d", last())
		}
	}

	// The primary returns, leaves release 4 open, and its cosigner turns to the standby.
	st.Check(t, tryRelease(p.World, false))
	p.advance(grace)
	standby(1)
	policy := st.Must(formats.ParsePolicy(p.Policy()))(t)
	cosigner := st.Must(cosign.New(cosign.Config{
		Policy: policy, Key: witness.Secret.BLS, Source: p.s3.URL, Submit: p.second.URL, Now: p.Now,
		StateDir: filepath.Join(p.Dir, "cosigners", "w", formats.Sum([]byte(st.Origin)).String()),
		Check:    func(context.Context, cosign.Proposal) error { return nil },
	}))(t)
	if r := st.Must(cosigner.Poll(t.Context()))(t); r.Outcome != cosign.Signed {
		t.Fatalf("the cosigner says %+v", r)
	}
	standby(4)

	// The primary, whose own checkpoint is older, leaves the bucket's witnessed.
	witness.Down.Store(true)
	p.stepper(p.World, 0)(4)
	data := st.Must(st.Must(public.Open(p.s3.URL, nil))(t).File(t.Context(), public.CheckpointPath, public.MaxStatement))(t)
	st.Check(t, st.Must(verify.OpenCheckpoint(policy, data))(t).CheckQuorum())
}

// One publisher is paused each time that it reads the root or sends leaves, while the
// other logs a release, with or without its seal. The audit would show a number
// that was used twice, or a revocation that a sealed release had and the next lost.
func TestPausedAtEachCall(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	var revoked []*simpki.Certificate
	conflicts := 0
	for n := int64(1); ; n++ {
		p.advance(time.Minute)
		ours := revokeOne(p.World)
		ourFiles := p.Everything()
		p.advance(time.Minute)
		theirs := revokeOne(p.World)
		theirFiles := p.Everything()

		var calls atomic.Int64
		theirErr := make(chan error, 1)
		p.trillian.Intercept(func(request proto.Message, do func() error) error {
			_, reads := request.(*trillian.GetLatestSignedLogRootRequest)
			if _, writes := request.(*trillian.AddSequencedLeavesRequest); (reads || writes) && calls.Add(1) == n {
				theirErr <- tryRelease(p.second, n%3 > 0, theirFiles...)
			}
			return do()
		})
		err := tryRelease(p.World, true, ourFiles...)
		p.trillian.Intercept(nil)
		if calls.Load() < n {
			st.Check(t, err)
			break
		}
		st.Check(t, <-theirErr)
		if revoked = append(revoked, ours, theirs); errors.Is(err, publisher.ErrConflict) {
			conflicts++
		} else {
			st.Check(t, err)
		}
	}
	if p.Expect(readFrom(p.World, p.s3.URL), "revoked", revoked...); conflicts < 5 {
		t.Errorf("only %d runs met a conflict", conflicts)
	}
}

// A folder that is as old as the database cannot tell, but the bucket can.
func TestOlderTrillianAndOlderFolder(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p := newPair(t, func(*st.World) {})
	restore := p.trillian.Backup()
	p.Publish()
	restore()
	for _, w := range []*st.World{p.World, p.second} {
		_, err := w.Publisher(t.Context())
		st.WantError(t, err, "older backup")
		_, err = publisher.Stepper(string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now, Standby: grace})(t.Context())
		st.WantError(t, err, "older backup")
	}
	st.Must(ownlog.MoveToTrillian(t.Context(), p.Data, false, p.protect))(t)
	p.second.Publish()
	readFrom(p.World, p.s3.URL)
}

func TestMoveAndRotateUnnoticed(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	p, ctx := newPair(t, func(w *st.World) { w.Witness("w", 0) }), t.Context()
	publish := func() {
		t.Helper()
		p.advance(time.Minute)
		revoked := revokeOne(p.World)
		p.Publish(p.Everything()...)
		p.Expect(readFrom(p.World, p.s3.URL), "revoked", revoked)
	}
	publish()
	config := st.Must(os.ReadFile(p.Data.ConfigPath()))(t)
	st.Must(ownlog.MoveToFolder(ctx, p.Data, p.protect))(t)
	publish()
	_, err := p.second.Publisher(ctx)
	st.WantError(t, err, "the log has left")
	st.Must(ownlog.MoveToTrillian(ctx, p.Data, false, p.protect))(t)
	publish()
	if now := st.Must(os.ReadFile(p.Data.ConfigPath()))(t); len(now) != len(config) {
		t.Errorf("more than the tree has changed in the config:\n%s", now)
	}

	st.Check(t, ownlog.RotateKey(ctx, p.Data, p.protect))
	opts := publisher.Options{Now: p.Now}
	opts.Signer, opts.NextSigner, err = ownlog.Signers(p.Data, p.protect)
	st.Check(t, err)
	both := st.Must(publisher.Open(ctx, string(p.Data), opts))(t)
	st.Must(both.Propose(ctx, publisher.Request{}))(t)
	st.Check(t, p.Cosigners[0].Poll(ctx))
	st.Must(both.Seal(ctx, 0))(t)
	st.Check(t, errors.Join(both.Close(), ownlog.FinishRotation(ctx, p.Data, p.protect)))
	p.ExpectClean()
}
