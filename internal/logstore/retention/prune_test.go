package retention_test

import (
	"maps"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/retention"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestPruneKeepsWhatAnAuditNeeds(t *testing.T) {
	ctx := t.Context()
	w := st.New(t)
	var releases []*formats.Release
	for _, c := range w.Issue(5, simpki.Day) {
		w.Advance(10 * simpki.Day)
		c.Revoke(w.Now(), simpki.KeyCompromise)
		w.Publish(w.Everything()...)
		releases = append(releases, st.Must(w.Head(ctx))(t).Sealed)
	}
	dir := w.Data.Public()
	source := public.Folder(dir)
	job := retention.Job{
		Store: storage.Folder(dir), Source: source, Tree: st.Must(w.Head(ctx))(t).Checkpoint.Tree,
		Age: 15 * simpki.Day, Now: w.Now(), DryRun: true,
	}

	before := st.Snapshot(t, dir)
	planned := st.Must(job.Prune(ctx))(t)
	if planned.Blobs == 0 || planned.First != 4 || !maps.Equal(before, st.Snapshot(t, dir)) {
		t.Fatalf("a dry run must find blobs before release 4, and delete none: %+v", planned)
	}

	job.DryRun = false
	job.Now = w.Now().AddDate(1, 0, 0) // a clock that has leapt must cost no more
	done := st.Must(job.Prune(ctx))(t)
	if gone := len(before) - len(st.Snapshot(t, dir)); done != planned || gone != done.Blobs {
		t.Errorf("planned %+v, did %+v, and %d files are gone", planned, done, gone)
	}
	for _, r := range releases {
		st.Must(source.Blob(ctx, r.Ref(), nil))(t)
		_, err := derive.Judge(ctx, source, r)
		// Release 3 stays as the base of the deltas of release 4.
		if kept := r.Number >= 3; kept != (err == nil) {
			t.Errorf("judging the inputs of release %d gives %v", r.Number, err)
		}
	}
	if again := st.Must(job.Prune(ctx))(t); again.Blobs != 0 {
		t.Errorf("a second run deletes %+v", again)
	}
}

func TestCheck(t *testing.T) {
	policy := &formats.Policy{MinRetention: simpki.Day}
	st.Check(t, retention.Check(simpki.Day, policy))
	st.WantError(t, retention.Check(simpki.Day-time.Second, policy), "less than the policy's")
	st.WantError(t, retention.Check(simpki.Day, new(formats.Policy)), "no min-retention line")
}
