package client_test

import (
	"testing"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A CA that signs a later release has not vouched for an earlier answer.
func TestVouchersOfAnotherState(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	before := w.Sync()
	a := st.Must(before.CheckDER(w.Now(), c.DER))(t)
	w.OwnCA()
	w.Publish(w.Everything()...)
	if v := st.Must(before.Vouchers(a))(t); v.Origin != st.Origin || len(v.Cosigners) > 0 {
		t.Errorf("got %+v", v)
	}
	_, err := w.Sync().Vouchers(a)
	st.WantError(t, err, "another state")
}

// A Checker with Full updates every few minutes, mostly to the release that it has.
func TestFullIsFetchedOnce(t *testing.T) {
	t.Parallel()
	w, dir := st.New(t), t.TempDir()
	for _, c := range w.Issue(400, 0)[:200] {
		c.Revoke(w.Now(), simpki.Superseded)
	}
	update := func(full bool) client.Info {
		return st.Must(client.Update(t.Context(), dir, client.Options{Policy: w.Policy(), Source: w.URL, Now: w.Now, Full: full}))(t).Info()
	}
	w.Publish(w.Everything()...)
	update(false)
	w.Publish()
	if layered, full := update(false), update(true); layered.Deltas != 1 || full.Deltas != 0 {
		t.Fatalf("%d deltas, and %d with Full", layered.Deltas, full.Deltas)
	}
	if got, want := update(true).Downloaded, update(false).Downloaded; got != want {
		t.Errorf("an update with nothing to do takes %d bytes with Full, and %d without", got, want)
	}
}
