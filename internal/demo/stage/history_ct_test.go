package stage_test

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// ctLogs are the CT logs of a history.
type ctLogs struct {
	logs []*ctLog
	list string // the URL of their list
}

type ctLog struct {
	*cttest.Log
	mergeDelay time.Duration
	covered    time.Time // the newest SCT that its last reading covers
	withdrawn  bool
}

// A sighting is an SCT that a certificate embeds.
type sighting struct {
	log *ctLog
	at  time.Time
}

func newCTLogs(w *st.World) *ctLogs {
	c := new(ctLogs)
	var list []ct.Log
	for i, protocol := range []formats.CTProtocol{formats.StaticCT, formats.RFC6962, formats.StaticCT} {
		l := &ctLog{Log: cttest.New(w.T, fmt.Sprint("Log ", i), w.Now), mergeDelay: ctclaim.MinMergeDelay(protocol)}
		c.logs = append(c.logs, l)
		list = append(list, l.Describe(protocol))
	}
	c.list = st.NewWeb(w.T).Put("logs", cttest.List(list...))
	return c
}

// submit gets up to two SCTs. A log may also get p under an SCT that is not embedded.
func (h *history) submit(p *simpki.Precertificate) (scts [][]byte, sightings []sighting) {
	order := h.rng.Perm(len(h.ct.logs))
	for _, i := range order[:(h.rng.IntN(8)+3)/4] {
		scts = append(scts, h.ct.logs[i].Submit(p))
		sightings = append(sightings, sighting{h.ct.logs[i], h.Now()})
	}
	if h.chance(15) {
		h.ct.logs[order[2]].Submit(p)
	}
	return scts, sightings
}

// readCT decides which logs release n can read. They fail, are withdrawn and
// return, and the publisher loses its cache of them.
func (h *history) readCT(n int) {
	var withdraw []string
	for _, l := range h.ct.logs {
		down := n > 0 && h.chance(30)
		l.Set(cttest.Faults{Down: down, PageSize: 8})
		if n > 0 && h.chance(8) || l.withdrawn && h.chance(30) {
			l.withdrawn = !l.withdrawn
		}
		if l.withdrawn {
			withdraw = append(withdraw, fmt.Sprintf("%q", config.LogID(l.ID)))
		} else if !down {
			l.covered = h.Now().Add(-l.mergeDelay)
		}
	}
	h.writeConfig(fmt.Sprintf("withdraw = [%s]", strings.Join(withdraw, ",")))
	if h.chance(20) {
		st.Check(h.T, os.RemoveAll(h.Data.Cache("")))
	}
}
