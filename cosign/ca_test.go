package cosign_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// Each case starts from a signed release of c, in which c[0] is revoked and c[1]
// on hold. The CA keeps its records either as index.txt or as signed files.
func TestCA(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	type scene struct {
		*st.World
		c []*simpki.Certificate
	}
	run := func(s scene, paths ...string) *stage.Round {
		return st.Must(s.Release(s.T.Context(), publisher.Request{Paths: paths}))(s.T)
	}
	build := func(format filter.Format, alter func(scene, *filter.Block)) func(scene) *stage.Round {
		return func(s scene) *stage.Round {
			s.Formats = []filter.Format{stage.Lie{Format: format, Issuer: s.CA.Issuer, Alter: func(b *filter.Block) { alter(s, b) }}}
			return run(s, s.Files(s.CA.CRL(s.Now(), simpki.Day))...)
		}
	}
	forge := func(alter func(s scene, r, base *formats.Release, blobs *blob.Staged)) func(scene) *stage.Round {
		return func(s scene) *stage.Round {
			base := st.Must(s.Head(s.T.Context()))(s.T).Last
			return st.Must(s.Forge(s.T.Context(), stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
				alter(s, r, base, blobs)
				return nil
			}}))(s.T)
		}
	}
	hide := func(s scene, b *filter.Block) { b.Revoked = stage.Without(b.Revoked, s.c[0].Serial) }
	unchanged := func(s scene) *stage.Round { return run(s) }
	revoke := func(ago time.Duration) func(scene) {
		return func(s scene) { s.c[2].Revoke(s.Now().Add(-ago), simpki.KeyCompromise) }
	}

	for _, c := range []struct {
		name      string
		after     time.Duration
		change    func(scene)
		release   func(scene) *stage.Round
		refusal   string
		serial    int // that the refusal names, or -1
		indexOnly bool
	}{
		{name: "a revocation newer than the logged CRL", after: time.Hour, change: revoke(0), release: unchanged},
		{name: "certificates outside coverage", change: func(s scene) { s.Issue(200, 0) }, release: unchanged},
		{name: "a gap", after: 8 * simpki.Day, change: revoke(time.Hour), release: unchanged, indexOnly: true},
		{"a gap that hides a revocation", 8 * simpki.Day, revoke(3 * simpki.Day), unchanged, "is revoked, but does not read so", 2, false},
		{name: "a hold lifted just now", after: time.Hour, change: func(s scene) { s.c[1].Restore() }, release: unchanged},
		{"a revocation that has waited too long", 2 * simpki.Day, revoke(25 * time.Hour), unchanged, "is revoked, but reads good", 2, false},
		{"a revocation that the logged CRL lacks", 0, revoke(time.Hour), unchanged, "is revoked, but reads good", 2, false},
		{"valid in its list", 0, func(s scene) { s.c[0].Restore() }, unchanged, "valid in the CA's records", 0, true},
		{"hidden in the cascade", 0, nil, build(cascade.Format{}, hide), "cascade filter", 0, false},
		{"hidden in the clubcard", 0, nil, build(clubcard.Format{}, hide), "clubcard filter", 0, false},
		{"hidden in the delta", 0, revoke(0), build(clubcard.Format{}, func(_ scene, b *filter.Block) { b.Fresh = nil }), "clubcard delta", 2, false},
		{"framed", 0, nil, build(cascade.Format{}, func(s scene, b *filter.Block) {
			b.Revoked = append(filter.Serials{}.Append([]byte(s.c[3].Serial)), b.Revoked...)
		}), "is not revoked, but reads revoked", 3, false},
		{"lifted", 0, nil, forge(func(s scene, r, _ *formats.Release, blobs *blob.Staged) {
			r.Channels[0].Lifted = blobs.Put(formats.Lifted{s.CA.Issuer: {s.c[0].Serial}}.Marshal())
		}), "clubcard delta", 0, false},
		{"a delta that misses its filter", 0, nil, forge(func(_ scene, r, _ *formats.Release, blobs *blob.Staged) {
			r.Channels[0].Filters[0].Delta = blobs.Put([]byte("junk"))
		}), "cascade delta", -1, false},
		{"a stale CRL passed off as fresh", 8 * simpki.Day, nil, forge(func(_ scene, r, base *formats.Release, _ *blob.Staged) {
			r.Issuers = base.Issuers
		}), "claims a fresh CRL", -1, false},
	} {
		for _, records := range []string{"index", "signed"} {
			if c.indexOnly && records != "index" {
				continue
			}
			t.Run(c.name+"/"+records, func(t *testing.T) {
				t.Parallel()
				s := scene{World: st.New(t)}
				s.c = s.Issue(20, 0)
				s.c[0].Revoke(s.Now(), simpki.KeyCompromise)
				s.c[1].Revoke(s.Now(), simpki.Hold)
				record := s.Record
				if records == "signed" {
					record = func() string {
						st.Must(s.Write("signed/certs.pem", simpki.PEM(s.CA.Issued...)))(t)
						return filepath.Dir(st.Must(s.Write("signed/crl", s.CA.CRL(s.Now(), simpki.Day)))(t))
					}
				}
				s.OwnCA(record())
				s.Publish(s.Everything()...)
				if s.Advance(c.after); c.change != nil {
					c.change(s)
				}
				record()
				round := c.release(s)
				if c.refusal == "" {
					st.Check(t, round.Refusals["ca"])
				} else if wantRefusal(t, round.Refusals["ca"], c.refusal); c.serial >= 0 {
					wantRefusal(t, round.Refusals["ca"], s.c[c.serial].Serial.String())
				}
				if (round.Sealed != nil) != (c.refusal == "") {
					t.Errorf("sealed: %v", round.Sealed)
				}
			})
		}
	}
}

func TestCAChecksEveryChannel(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure(`channels = ["all", "priority"]`)
	w.Issue(5, 0)[0].Revoke(w.Now(), simpki.Superseded)
	w.OwnCA()
	w.Publish(w.Everything()...)
	round := st.Must(w.Forge(t.Context(), stage.Forgery{Release: func(r *formats.Release, _ *blob.Staged) error {
		r.Channels[1].Filters[1].Full = r.Channels[0].Filters[1].Full
		return nil
	}}))(t)
	wantRefusal(t, round.Refusals["ca"], "channel priority")
	if got := st.Codes(st.Must(w.Audit(t.Context(), w.Policy()))(t).Findings); got != "false-revocation mismatch" {
		t.Errorf("the audit finds %q", got)
	}
}

func TestCANeedsItsRecords(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.OwnCA(w.Files(simpki.PEM(simpki.NewCA("Another", nil, w.Now()).Self))...)
	st.WantError(t, st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything()}))(t).Refusals["ca"], "hold no certificate, CRL or list")
}
