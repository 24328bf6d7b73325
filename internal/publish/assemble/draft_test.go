package assemble_test

import (
	"errors"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// redraft builds the release after head from the same inputs, and a new CRL.
func redraft(t *testing.T, w *st.World, head *history.Head, deltas bool) *assemble.Draft {
	ctx := t.Context()
	d := assemble.NewDraft(public.Folder(w.Data.Public()), st.Origin, rules.Newest(), w.Now())
	in := st.Must(derive.Load(ctx, d.Blobs, head.Last))(t)
	in.ByIssuer[w.CA.Issuer].CRLs = []formats.Ref{d.Blobs.Put(w.CA.CRL(w.Now(), simpki.Day))}
	d.SetInputs(in.Inputs, in.ByIssuer)
	d.Judged = st.Must(derive.Judge(ctx, d.Blobs, d.Release))(t)
	st.Check(t, d.Build(ctx, head, assemble.Settings{
		Channels: []string{formats.ChannelAll}, Formats: []filter.Format{clubcard.Format{}}, Deltas: deltas,
	}))
	return d
}

func TestDraftBecomesTheNextRelease(t *testing.T) {
	ctx := t.Context()
	w := st.New(t)
	issued := w.Issue(10, simpki.Day)
	w.Publish(w.Everything()...)
	head := st.Must(w.Head(ctx))(t)
	w.Advance(simpki.Day)
	issued[0].Revoke(w.Now(), simpki.KeyCompromise)

	plain := redraft(t, w, head, false)
	d := redraft(t, w, head, true)
	st.Check(t, head.Follows(st.Origin, d.Release))
	if with, without := d.Release.Channels[0].Filters[0], plain.Release.Channels[0].Filters[0]; with.Delta.IsZero() || !without.Delta.IsZero() {
		t.Errorf("with deltas %+v, and without %+v", with, without)
	}

	log := func(d *assemble.Draft) error {
		return w.WithLog(ctx, func(log logwriter.Log) error {
			return d.Log(ctx, log, head, logwriter.Store{Dir: w.Data.Public()}, w.Data.Inbox(), nil)
		})
	}
	st.Check(t, log(d))
	if err := log(plain); !errors.Is(err, logwriter.ErrConflict) {
		t.Errorf("a second draft from the same head gives %v", err)
	}
	st.Must(w.Finish(ctx))(t)
	db := w.Sync()
	w.Expect(db, "revoked", issued[0])
	w.Expect(db, "good", issued[1:]...)
	w.ExpectClean()
}
