package stage_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A ctHistory is a history whose certificates reach the publisher through CT
// logs. Its model counts a certificate as supplied while it is covered.
type ctHistory struct {
	*history
	web    *st.Web
	logs   []*modelLog
	config []byte

	sightings map[*simpki.Certificate][]sighting
	listed    map[*simpki.Certificate]bool // given as a file too
	early     map[*simpki.Certificate]bool // was revoked in a release that did not cover it
}

type modelLog struct {
	*cttest.Log
	protocol  formats.CTProtocol
	covered   time.Time // the newest SCT that its last reading covers
	withdrawn bool
}

type sighting struct {
	log *modelLog
	at  time.Time
}

// TestCTHistories is TestHistories for coverage by CT, through the real publisher.
// Logs fail, are withdrawn and return, the cache is lost, and releases miss their
// quorum. Each answer must be exactly the model's.
func TestCTHistories(t *testing.T) {
	pace.Long(t)
	const releases = 26
	for seed := range *histories {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			h := newCTHistory(t, seed)
			witness := h.Witness("witness", 0)
			for n := range releases {
				paths := h.issue()
				h.revoke(n)
				h.disturb(n)
				witness.Down.Store(n%7 == 4)
				round := st.Must(h.Release(t.Context(), publisher.Request{Paths: paths}))(t)
				if (round.Sealed == nil) != witness.Down.Load() {
					t.Fatalf("release %d: sealed %v, refusals %v", round.Release, round.Sealed, round.Refusals)
				}
				if round.Sealed != nil {
					h.cover()
					h.checkChains()
					h.checkClients()
				}
			}
			h.ExpectClean()
			for _, situation := range []string{"good", "revoked", "gap", "expired", "not-covered", "lifted", "revoked before covered", "lost its coverage"} {
				if h.seen[situation] == 0 && seed < 3 {
					t.Errorf("the history never had the case %q", situation)
				}
			}
		})
	}
}

func newCTHistory(t *testing.T, seed int) *ctHistory {
	h := &ctHistory{
		history: newHistory(t, seed), web: st.NewWeb(t),
		sightings: map[*simpki.Certificate][]sighting{}, listed: map[*simpki.Certificate]bool{}, early: map[*simpki.Certificate]bool{},
	}
	h.issuers = []*issuer{{CA: h.CA, mode: byCT}}
	var list []ct.Log
	for i, protocol := range []formats.CTProtocol{formats.StaticCT, formats.RFC6962, formats.StaticCT} {
		l := &modelLog{Log: cttest.New(t, fmt.Sprint("Log ", i), h.Now), protocol: protocol}
		h.logs, list = append(h.logs, l), append(list, l.Describe(protocol))
	}
	h.Configure(fmt.Sprintf("ccadb = [%q]", h.web.Put("ccadb", st.CCADB(t, st.Disclosure{CA: h.CA, Full: h.web.URL + "/ca.crl"}))),
		"[fetch]", "retries = 0", "rate = 10000", "[ct]", fmt.Sprintf("log_list = %q", h.web.Put("logs", cttest.List(list...))))
	h.config = st.Must(os.ReadFile(h.Data.ConfigPath()))(t)
	return h
}

// issue lets time pass while certificates are issued, each with up to two SCTs.
// It returns a few certificates as files.
func (h *ctHistory) issue() (paths []string) {
	for range 3 + h.rng.IntN(10) {
		h.Advance(time.Duration(1+h.rng.IntN(1<<h.rng.IntN(11))) * time.Minute)
		p := h.CA.Precertificate(h.Now(), time.Duration(2+h.rng.IntN(12))*simpki.Day, simpki.Profile{})
		var scts [][]byte
		var sightings []sighting
		for _, i := range h.rng.Perm(len(h.logs))[:(h.rng.IntN(8)+3)/4] {
			scts, sightings = append(scts, h.logs[i].Submit(p)), append(sightings, sighting{h.logs[i], h.Now()})
		}
		h.sightings[p.Issue(scts...)] = sightings
		// A log may also get it much later, under an SCT that it does not embed.
		if h.rng.IntN(6) == 0 {
			h.Advance(8 * time.Hour)
			h.logs[0].Submit(p)
		}
	}
	if c := h.CA.Issued[1+h.rng.IntN(len(h.CA.Issued)-1)]; h.rng.IntN(2) == 0 {
		h.listed[c], paths = true, h.Files(c.DER)
	}
	return paths
}

func (h *ctHistory) revoke(n int) {
	is, outage := h.issuers[0], n%12 > 8
	for _, c := range is.Issued[1:] {
		switch roll := h.rng.IntN(100); {
		case c.Reason == simpki.Hold && roll < 40:
			c.Restore()
		case c.Reason == simpki.Hold && roll < 50, !c.Revoked() && roll < 6:
			c.Revoke(h.Now(), []int{simpki.KeyCompromise, simpki.Superseded}[h.rng.IntN(2)])
		case !c.Revoked() && roll < 18:
			c.Revoke(h.Now(), simpki.Hold)
		}
		if !outage {
			h.reason[c] = c.Reason
		}
	}
	const life = 20*time.Hour + time.Second
	if h.web.Handle("ca.crl", nil); !outage {
		h.web.Put("ca.crl", is.CRL(h.Now(), life))
		is.freshTill = h.Now().Add(life)
	}
}

// disturb decides which logs the next release can read.
func (h *ctHistory) disturb(n int) {
	var withdraw []string
	for _, l := range h.logs {
		down := h.rng.IntN(3) == 0
		l.Set(cttest.Faults{Down: down, PageSize: 2})
		if h.rng.IntN(10) == 0 || l.withdrawn && h.rng.IntN(3) == 0 {
			l.withdrawn = !l.withdrawn
		}
		if l.withdrawn {
			withdraw = append(withdraw, fmt.Sprintf("%q", config.LogID(l.ID)))
		} else if !down {
			l.covered = h.Now().Add(-ctclaim.MinMergeDelay(l.protocol))
		}
	}
	st.Check(h.T, os.WriteFile(h.Data.ConfigPath(), fmt.Appendf(slices.Clip(h.config), "withdraw = [%s]\n", strings.Join(withdraw, ",")), 0o644))
	if n%5 == 3 {
		st.Check(h.T, os.RemoveAll(h.Data.Cache("")))
	}
}

// cover works out what the release covers.
func (h *ctHistory) cover() {
	for c, sightings := range h.sightings {
		covered := h.listed[c] || slices.ContainsFunc(sightings, func(s sighting) bool { return !s.log.withdrawn && !s.at.After(s.log.covered) })
		switch {
		case c.NotAfter.Before(h.Now()):
		case covered && h.early[c] && h.reason[c] != 0:
			h.seen["revoked before covered"]++
		case !covered && h.supplied[c]:
			h.seen["lost its coverage"]++
		}
		h.supplied[c], h.early[c] = covered, h.early[c] || !covered && h.reason[c] != 0
	}
}
