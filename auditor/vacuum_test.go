package auditor_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/vacuum"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestVacuum takes the format that is off by default through every role.
func TestVacuum(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	s := newScene(t)
	if f, _ := s.first.Filter("all", "vacuum"); !f.Full.IsZero() {
		t.Fatal("vacuum is on by default")
	}
	s.Configure(`formats = ["vacuum"]`)
	s.bulk()

	step := func(want string) {
		t.Helper()
		s.Advance(time.Hour)
		round := s.Publish(append(s.Files(s.CA.CRL(s.Now(), week)), s.Record())...)
		if len(round.Refusals) > 0 {
			t.Errorf("refused: %v", round.Refusals)
		}
		db := st.Must(client.Update(t.Context(), filepath.Join(s.Dir, "db"), client.Options{Now: s.Now}))(t)
		f, _ := s.last().Filter("all", "vacuum")
		if info := db.Info(); info.Format != "vacuum" || len(info.Cosigners) != 2 || info.Downloaded > f.Full.Size/2 {
			t.Errorf("the client has %+v, and the full filter %d bytes", info, f.Full.Size)
		}
		s.Expect(db, "revoked", s.old, s.recent)
		s.Expect(db, want, s.good)
	}
	step("good")
	s.good.Revoke(s.Now(), simpki.Hold)
	step("revoked")
	s.good.Restore()
	step("good")
	s.ExpectClean()
}

func TestVacuumLies(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, c := range []struct {
		lie
		alter func(*scene, *filter.Block)
	}{
		{lie{proved: "omitted-revocation", names: recent}, (*scene).hide},
		{lie{proved: "false-revocation", names: good}, (*scene).frame},
	} {
		t.Run(c.proved, func(t *testing.T) {
			t.Parallel()
			s := newScene(t)
			s.Configure(`formats = ["clubcard", "cascade", "vacuum"]`)
			s.alter(vacuum.Format{}, func(b *filter.Block) { c.alter(s, b) })
			s.forge(nil, nil)
			st.WantError(t, s.refusals["ca"], "vacuum filter")
			st.Check(t, s.IgnoreCAs())
			s.finish()
			s.checkClient(c.lie)
			s.checkAudit(c.lie)
		})
	}
}
