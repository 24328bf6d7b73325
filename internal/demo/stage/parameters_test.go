package stage_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/retention"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A client, a witness, a CA and an auditor follow a log whose parameters come,
// stay, change and go.
func TestParametersFromReleaseToRelease(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	const logged = "limelite/parameters/v1\nhash blake2b\nlayer 2 0.26\n"
	w := st.New(t)
	certificates := w.Issue(40, time.Hour)
	w.Witness("witness", 1)
	w.OwnCA()
	w.Configure(`parameters = "tuned"`)
	st.Must(w.Write("publisher/tuned", []byte("\ufeff# ours\r\nlimelite/parameters/v1\r\nlayer 2 .260\r\nhash BLAKE2b\r\n")))(t)
	ratesOnly := w.Files([]byte("limelite/parameters/v1\nhash sha256\nlayer 2 0.7\n"))[0]

	source := public.Folder(w.Data.Public())
	var named []formats.Ref
	for i, step := range []struct {
		flag         string
		hash         params.Hash
		delta, warns bool
	}{
		{"preset:default", params.SHA256, false, false},
		{"", params.BLAKE2b, false, true},
		{"", params.BLAKE2b, true, false},
		{"preset:thesis", params.SHA3x256, false, true},
		{ratesOnly, params.SHA256, false, false},
		{"preset:default", params.SHA256, false, false},
		{"preset:default", params.SHA256, true, false},
	} {
		w.Advance(time.Hour)
		for _, c := range certificates[2*i : 2*i+2] {
			c.Revoke(w.Now(), simpki.KeyCompromise)
		}
		round := w.Request(publisher.Request{Paths: w.Everything(), Parameters: step.flag})
		if warns := strings.Contains(strings.Join(round.Warnings, "\n"), "Mozilla's readers"); len(round.Refusals) > 0 || warns != step.warns {
			t.Fatalf("release %d: refusals %v, warnings %q", i+1, round.Refusals, round.Warnings)
		}
		r := st.Must(w.Head(t.Context()))(t).Sealed
		f, _ := r.Filter("all", "cascade")
		card, _ := r.Filter("all", "clubcard")
		mode := st.Must(blob.Parse(t.Context(), source, f.Full, cascade.Parse))(t).Info().HashMode
		if mode != int(step.hash) || f.Delta.IsZero() == step.delta || card.Delta.IsZero() != (i == 0) || r.Parameters.IsZero() != (step.flag == "preset:default") {
			t.Fatalf("release %d has hash mode %d:\n%s", i+1, mode, r.Marshal())
		}
		named = append(named, r.Parameters)
		// The second client takes every other release.
		for _, dir := range []string{"db", "late"}[:2-i%2] {
			db := st.Must(client.Update(t.Context(), filepath.Join(w.Dir, dir), client.Options{Policy: w.Policy(), Source: w.URL, Format: "cascade", Now: w.Now}))(t)
			w.Expect(db, "revoked", certificates[:2*i+2]...)
			w.Expect(db, "good", certificates[2*i+2:]...)
		}
	}
	w.ExpectClean()

	if named[1] != formats.RefOf([]byte(logged)) {
		t.Error("the logged parameters are not in their one form")
	}
	kept := false
	for _, digest := range st.Snapshot(t, filepath.Join(w.Dir, "cosigners", "witness")) {
		kept = kept || digest == named[1].Digest
	}
	if !kept {
		t.Error("the witness did not keep the parameters")
	}

	// Release 4 is kept, with its base, which has the parameters of release 2.
	tree := source.Tree(t.Context(), st.Must(w.Head(t.Context()))(t).Checkpoint.Tree)
	history := st.Must(retention.ReadHistory(t.Context(), source, tree, nil))(t)
	for age, want := range map[time.Duration]bool{3 * time.Hour: true, 2 * time.Hour: false} {
		needed, _, err := history.Needed(t.Context(), w.Now().Add(-age))
		if err != nil || (needed[named[1].Digest] == named[1]) != want || needed[named[3].Digest] != named[3] {
			t.Errorf("keeping %s: the parameters are needed: %v; %v", age, !needed[named[1].Digest].IsZero(), err)
		}
	}

	// Parameters that are gone leave the audit in doubt, and accuse nobody.
	st.Check(t, os.Remove(source.Where(public.BlobPath(named[3].Digest))))
	if r := st.Must(w.Audit(t.Context(), w.Policy()))(t); len(r.Findings) > 0 || st.Codes(r.Inconclusive) != "unavailable" {
		t.Errorf("without the parameters: %+v", r)
	}
}

func TestAuditHoldsACascadeToItsRates(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	for _, c := range w.Issue(300, time.Hour)[:100] {
		c.Revoke(w.Now(), simpki.KeyCompromise)
	}
	req := publisher.Request{Paths: w.Everything(), Parameters: w.Files([]byte("limelite/parameters/v1\nhash sha256\nlayer 2 0.1\n"))[0], NoDeltas: true}
	w.Request(req)
	w.ExpectClean()

	type deaf struct{ cascade.Format } // to the parameters
	w.Formats = []filter.Format{deaf{}}
	w.Request(req)
	if r := st.Must(w.Audit(t.Context(), w.Policy()))(t); st.Codes(r.Findings) != "mismatch" || r.Findings[0].Release != 2 {
		t.Errorf("the audit found %+v", r.Findings)
	}
}

func TestBadParametersPublishNothing(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Issue(1, time.Hour)
	w.Configure(`formats = ["clubcard"]`)
	paths, before := w.Everything(), st.Snapshot(t, filepath.Join(w.Data.Public(), "blobs"))
	for name, want := range map[string]string{"preset:thesis": "no cascade in its formats", paths[0]: "line 1: a parameter file starts with", "absent": "absent"} {
		_, err := w.Release(t.Context(), publisher.Request{Paths: paths, Parameters: name})
		st.WantError(t, err, want)
	}
	if len(st.Snapshot(t, filepath.Join(w.Data.Public(), "blobs"))) != len(before) {
		t.Error("blobs were written")
	}
}
