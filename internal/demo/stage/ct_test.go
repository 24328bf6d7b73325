package stage_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestRevokedBeforeCTCoverage revokes certificates while their SCTs are newer
// than their log's coverage, which advances unevenly and is sometimes withdrawn.
// Both our own reading of the deltas and Mozilla's must find every revocation.
func TestRevokedBeforeCTCoverage(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, ctx, rng := st.New(t), t.Context(), rand.New(rand.NewPCG(1, 2))
	w.Formats = []filter.Format{clubcard.Format{}}
	source := public.Folder(w.Data.Public())
	m := &formats.Manifest{Issuer: w.CA.Issuer, CT: true}
	logs := []st.CTKey{st.NewCTKey(t), st.NewCTKey(t)}
	scts := map[*simpki.Certificate]pki.SCT{}
	unread := map[[32]byte][]*simpki.Certificate{}
	var stacks []*view.Stack
	early, repeated := map[*simpki.Certificate]bool{}, 0

	for day := range 20 {
		w.Advance(simpki.Day)
		for _, c := range w.Issue(20, 0) {
			scts[c] = pki.SCT{Log: logs[rng.IntN(2)].ID, Millis: uint64(w.Now().UnixMilli() - rng.Int64N(20*3600_000))}
			unread[scts[c].Log] = append(unread[scts[c].Log], c)
		}
		for _, c := range w.CA.Issued[1:] {
			if !c.Revoked() && rng.IntN(12) == 0 {
				c.Revoke(w.Now(), simpki.KeyCompromise)
			}
		}
		st.Must(w.Forge(ctx, stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
			for i := range logs {
				if i == 1 && day%5 > 1 { // this log is read only now and then
					continue
				}
				ref := formats.ShardRef{Dating: formats.DatedByCT, Seen: w.Now(), First: w.Now(), Expires: w.Now().Add(90 * simpki.Day)}
				var entries []formats.ShardEntry
				for _, c := range unread[logs[i].ID] {
					if c.Revoked() && rng.IntN(2) == 0 { // the log never merges it
						continue
					}
					entries = append(entries, formats.ShardEntry{Serial: c.Serial, Expiry: c.NotAfter.Unix()})
					ref.First, ref.Last = time.Unix(min(ref.First.Unix(), int64(scts[c].Millis/1000)), 0), w.Now()
				}
				ref.Ref, ref.Count = blobs.Put(st.Must(formats.MarshalShard(m.Issuer, entries))(t)), uint64(len(entries))
				m.Shards, unread[logs[i].ID] = append(m.Shards, ref), nil
				in.Readings[logs[i].ID] = blobs.Put(logs[i].Reading(w.Now().Add(-simpki.Day)))
			}
			m.Certificates, m.CRLs = []formats.Ref{blobs.Put(w.CA.Self.DER)}, []formats.Ref{blobs.Put(w.CA.CRL(w.Now(), simpki.Day))}
			if in.ByIssuer[m.Issuer] = m; day == 12 {
				delete(in.Readings, logs[0].ID)
			}
			return nil
		}}))(t)

		r := st.Must(w.Head(ctx))(t).Sealed
		lists := st.Must(blob.Parse(ctx, source, r.Lists.Full, formats.ParseLists))(t)
		f, _ := r.Filter("all", "clubcard")
		for i, s := range stacks {
			stacks[i] = st.Must(s.Apply(clubcard.Format{}, f, lists, view.Layer{Data: st.Must(source.Blob(ctx, f.Download(), nil))(t)}))(t)
		}
		stacks = append(stacks, st.Must(view.NewStack(rules.Newest(), clubcard.Format{}, lists, view.Layer{Data: st.Must(source.Blob(ctx, f.Full, nil))(t)}))(t))

		for from, s := range stacks {
			var cards []*clubcard.Filter
			for _, l := range s.Layers {
				cards = append(cards, st.Must(clubcard.Parse(l.Data))(t))
			}
			for c, sct := range scts {
				k := view.Key{Issuer: m.Issuer, Serial: c.Serial, NotBefore: c.NotBefore, SCTs: []pki.SCT{sct}}
				if !s.Covers(k) {
					early[c] = early[c] || c.Revoked()
					continue
				}
				mozilla := clubcard.NotCovered
				for _, card := range cards {
					mozilla = max(mozilla, card.Status(m.Issuer, []byte(c.Serial), []clubcard.Timestamp{{Log: sct.Log, Millis: sct.Millis}}))
				}
				if ours, _ := s.Revoked(k); ours != c.Revoked() || (mozilla == clubcard.Revoked) != c.Revoked() {
					t.Fatalf("day %d, from day %d: serial %s has revoked=%t, but we read %t and Mozilla %v", day, from, c.Serial, c.Revoked(), ours, mozilla)
				}
				if early[c] {
					repeated++
				}
			}
		}
	}
	if repeated == 0 {
		t.Error("no certificate was revoked before coverage reached it")
	}
	if r := w.ExpectClean(); r.Rebuilt != 39 {
		t.Errorf("%+v", r)
	}
}
