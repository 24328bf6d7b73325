package export_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/export"
)

type cas = []*simpki.CA

// pair returns a certificate and a revoked one.
func (s *scene) pair(ca *simpki.CA) (kept, gone *simpki.Certificate) {
	kept, gone = s.issue(ca), s.issue(ca)
	gone.Revoke(s.Now(), simpki.KeyCompromise)
	return kept, gone
}

func (s *scene) expectDeltas(n int) {
	s.T.Helper()
	if got := s.db.Info().Deltas; got != n {
		s.T.Fatalf("the database has %d deltas, want %d", got, n)
	}
}

// With nothing to take out, the files are the very ones that the releases name.
// A revocation that comes before its coverage is not lost between them.
func TestLoggedBytes(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	kept, gone := s.pair(s.CA)
	s.Advance(time.Hour)
	_, early := s.pair(s.CA)
	s.Advance(-time.Hour + time.Minute)
	var logged []formats.Ref
	for n := range 3 {
		s.release(cas{s.CA})
		f, _ := s.state().View.Release.Filter("all", "clubcard")
		logged = append(logged, []formats.Ref{f.Full, f.Delta}[min(n, 1)])
		e := s.export()
		var written []formats.Ref
		for _, name := range e.upki.names {
			written = append(written, formats.RefOf(st.Must(os.ReadFile(s.path("upki", name)))(t)))
		}
		if !slices.Equal(written, logged) || len(e.LeftOut) > 0 {
			t.Fatalf("wrote %v, want %v; left out %v", written, logged, e.LeftOut)
		}
		e.expect(good, kept)
		e.expect(revoked, gone)
		e.expect([]string{notCovered, revoked}[min(n, 1)], early)
	}
}

func TestGaps(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	partial, sharded := simpki.NewCA("Partial", nil, s.Now()), simpki.NewCA("Sharded", nil, s.Now())
	web := st.NewWeb(t)
	url := web.URL + "/1.crl"
	s.reconfigure(fmt.Sprintf("[[issuer]]\ncertificate = %q\ncrl_shards = [%q]", s.Files(sharded.Self.DER)[0], url))
	inShard := cttest.Issue(sharded, s.Now(), 90*simpki.Day, simpki.Profile{CRLURL: url}, s.logs[0])
	web.Put("1.crl", sharded.Shard(url, sharded.Issued, s.Now(), simpki.Day))
	kept, gone := s.pair(s.CA)
	outside := s.issue(partial)
	s.release(cas{s.CA}, partial.Self.DER, partial.Shard("http://crl.invalid/1", nil, s.Now(), 9*simpki.Day))
	s.Expect(s.db, "gap", outside)
	e := s.export()
	e.expect(good, kept, inShard)
	e.expectLeftOut(export.Gap, outside)

	s.Advance(2 * simpki.Day)
	s.release(nil)
	s.expectDeltas(1)
	e = s.export()
	e.expectLeftOut(export.Gap, kept, gone)
	e.expectLeftOut(export.Gap, inShard)
	e = s.export(export.Gap)
	if e.expect(revoked, gone); len(e.Kept) != 3 || len(e.LeftOut) != 0 {
		t.Errorf("kept %v, and left out %v", e.Kept, e.LeftOut)
	}
}

func TestIssuerWithoutCT(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	s.reconfigure(s.noCT(s.CA), `coverage = "list"`)
	s.issue(simpki.NewCA("Another", nil, s.Now()))
	s.release(cas{s.CA})
	kept, gone := s.pair(s.CA)
	s.release(cas{s.CA}, kept.DER)
	s.export(export.Gap, export.SharedKey).expectLeftOut(export.NoCT, kept, gone)

	s.reconfigure()
	laterKept, laterGone := s.pair(s.CA)
	s.release(cas{s.CA})
	s.expectDeltas(2)
	s.export().expectLeftOut(export.NeedsFull, laterKept, laterGone)

	s.options.Full = true
	s.update()
	s.expectDeltas(0)
	e := s.export()
	e.expect(good, laterKept)
	e.expect(revoked, laterGone)
	e.expect(notEnrolled, kept, gone) // from before its entries were kept
}

func TestLiftedHolds(t *testing.T) {
	pace.Long(t)
	s := newScene(t, 1)
	doomed := simpki.NewCA("Mostly revoked", nil, s.Now())
	kept, _ := s.pair(s.CA)
	held, inverted := s.issue(s.CA), s.issue(doomed)
	for range 9 {
		s.issue(s.CA)
		s.issue(doomed).Revoke(s.Now(), simpki.KeyCompromise)
	}
	inverted.Revoke(s.Now(), simpki.Hold)
	for n := range 4 {
		want := good
		if held.Restore(); n%2 == 0 {
			held.Revoke(s.Now(), simpki.Hold)
			want = revoked
		}
		s.release(cas{s.CA, doomed})
		s.expectDeltas(n)
		e := s.export()
		e.expect(want, held)
		e.expect(good, kept)
		if inverted.Restore(); n > 0 {
			e.expectLeftOut(export.NeedsFull, inverted)
		}
	}
	s.options.Full = true
	s.update()
	s.export().expect(good, inverted, held)
}

func TestSharedKey(t *testing.T) {
	s := newScene(t, 1)
	twin := s.CA.Renamed("Twin", s.Now())
	_, gone := s.pair(s.CA)
	s.issue(twin)
	sameSerial := s.issue(twin)
	s.release(cas{s.CA, twin})
	s.Expect(s.db, "good", sameSerial)
	s.export().expectLeftOut(export.SharedKey, gone, sameSerial)
	s.export(export.SharedKey).expect(revoked, gone, sameSerial)
}

func TestMissingAnchor(t *testing.T) {
	pace.Long(t)
	for _, test := range []struct {
		rules   uint64
		revokes bool
	}{{1, true}, {2, false}, {2, true}} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			s := sceneIn(t, st.NewUnder(t, test.rules), 1)
			s.options.Policy = s.Policy()
			c, want := s.issue(s.CA), good
			if test.revokes {
				c.Revoke(s.Now(), simpki.KeyCompromise)
				want = revoked
			}
			root := simpki.NewCA("Another root", nil, s.Now())
			signer := root.CRLSigner(s.CA, s.Now(), c)
			s.release(cas{root}, simpki.PEM(root.CrossCertify(s.CA), signer.Self), signer.CRL(s.Now(), simpki.Day))
			s.Expect(s.db, "missing-anchor", c)
			s.export(export.Gap).expectLeftOut(export.MissingAnchor, c)

			s.options.Policy = nil
			s.update()
			if test.revokes && test.rules == 2 { // the entry is tied to the signer's anchor
				s.export().expectLeftOut(export.InSets, c)
			} else {
				s.export().expect(want, c)
			}
		})
	}
}

func TestOwnCA(t *testing.T) {
	s := newScene(t, 1)
	other := simpki.NewCA("Other", nil, s.Now())
	kept, gone := s.pair(s.CA)
	unsigned := s.issue(other)
	s.OwnCA()
	s.options.Policy = s.Policy("require own-ca")
	s.release(cas{s.CA, other})
	e := s.export()
	e.expect(good, kept)
	e.expect(revoked, gone)
	e.expectLeftOut(export.NotSignedByCA, unsigned)
}

func TestRefusals(t *testing.T) {
	s := newScene(t, 1)
	s.release(cas{s.CA})
	expires := s.db.Info().Expires
	st.Must(export.New(s.state(), expires))(t)
	_, err := export.New(s.state(), expires.Add(time.Second))
	st.WantError(t, err, "release 1 is stale")
	_, err = export.New(s.state(), s.Now(), export.MissingAnchor)
	st.WantError(t, err, "cannot keep")
	s.options.Format = "cascade"
	s.update()
	_, err = export.New(s.state(), s.Now())
	st.WantError(t, err, "update --format clubcard")
}
