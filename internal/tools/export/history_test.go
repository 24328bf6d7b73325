package export_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/export"
	"github.com/limelite-pki/limelite/publisher"
)

var histories = flag.Int("histories", 2, "the number of seeded histories")

// TestHistories holds a reader of the exports against the client, while logs fail
// and are withdrawn, CRLs lapse, holds are lifted, and issuers come and go. Any
// answer must be the client's. And where the client answers by CT for an issuer
// that is not left out, the reader must answer too.
func TestHistories(t *testing.T) {
	pace.Long(t)
	for seed := range *histories {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := &history{
				scene: newScene(t, 3), rng: rand.New(rand.NewPCG(uint64(seed), 7)),
				listed: map[*simpki.Certificate]bool{}, seen: map[string]int{},
			}
			h.options.Channel = []string{"all", "priority"}[seed%2]
			h.cas = cas{h.CA}
			for _, name := range []string{"Late", "Lapsing", "Sometimes without CT"} {
				h.cas = append(h.cas, simpki.NewCA(name, nil, h.Now()))
			}
			for n := range 16 {
				h.publish(n, h.play())
				h.options.Full = n == 11
				h.update()
				h.compare(h.export())
			}
			for _, situation := range []string{good, revoked, notCovered, "gap", "no-ct", "needs-full", "a latecomer's file", "a long chain"} {
				if h.seen[situation] == 0 {
					t.Errorf("the history never had the case %q: %v", situation, h.seen)
				}
			}
			t.Log(h.seen)
		})
	}
}

type history struct {
	*scene
	rng    *rand.Rand
	cas    cas
	listed map[*simpki.Certificate]bool // given as a file
	seen   map[string]int
}

// play issues and revokes. It returns the certificates to publish as files.
func (h *history) play() (files [][]byte) {
	for range 16 {
		h.Advance(time.Duration(1+h.rng.IntN(40)) * time.Minute)
		p := h.cas[h.rng.IntN(len(h.cas))].Precertificate(h.Now(), time.Duration(2+h.rng.IntN(6))*simpki.Day, simpki.Profile{})
		var scts [][]byte
		for _, i := range h.rng.Perm(len(h.logs))[:h.rng.IntN(len(h.logs)+1)] {
			// A log may also get it under an SCT that it does not embed.
			if sct := h.logs[i].Submit(p); h.rng.IntN(6) > 0 {
				scts = append(scts, sct)
			}
			h.Advance(time.Duration(h.rng.IntN(3)) * time.Minute)
		}
		if c := p.Issue(scts...); c.CA != h.cas[1] && h.rng.IntN(6) == 0 {
			h.listed[c], files = true, append(files, c.DER)
		}
	}
	for _, ca := range h.cas {
		for _, c := range ca.Issued[1:] {
			switch roll := h.rng.IntN(100); {
			case c.Reason == simpki.Hold && roll < 40:
				c.Restore()
			case c.Reason == simpki.Hold && roll < 50, !c.Revoked() && roll < 6:
				c.Revoke(h.Now(), []int{simpki.KeyCompromise, simpki.Superseded}[h.rng.IntN(2)])
			case !c.Revoked() && roll < 14:
				c.Revoke(h.Now(), simpki.Hold)
			}
		}
	}
	return files
}

func (h *history) publish(n int, files [][]byte) {
	var withdrawn []string
	for _, l := range h.logs {
		if l.Set(cttest.Faults{Down: n > 0 && h.rng.IntN(4) == 0}); h.rng.IntN(8) == 0 {
			withdrawn = append(withdrawn, fmt.Sprintf("%q", config.LogID(l.ID)))
		}
	}
	config := []string{"withdraw = [" + strings.Join(withdrawn, ",") + "]"}
	if n == 5 || n == 6 {
		config = append(config, h.noCT(h.cas[3]))
	}
	h.reconfigure(config...)
	var req publisher.Request
	for i, ca := range h.cas {
		switch {
		case i == 1 && n == 8:
			req.Remove = append(req.Remove, ca.Issuer)
		case i == 1 && n < 3, i == 2 && n%6 > 2:
		default:
			files = append(files, ca.Self.DER, ca.CRL(h.Now(), 10*time.Hour))
		}
	}
	req.Paths, h.ballast = append(h.Files(files...), h.ballast...), nil
	h.Request(req)
}

func (h *history) compare(e *exported) {
	deltas := h.db.Info().Deltas
	if deltas > 5 {
		h.seen["a long chain"]++
	}
	if len(e.upki.names) > 1+deltas {
		h.seen["a latecomer's file"]++
	}
	for _, ca := range h.cas {
		cause := e.cause(ca)
		h.seen[string(cause)]++
		for _, c := range ca.Issued[1:] {
			if c.NotAfter.Before(h.Now()) {
				continue
			}
			a, got := st.Must(h.db.CheckDER(h.Now(), c.DER, ca.Self.DER))(h.T), e.status(c)
			h.seen[got]++
			answered := slices.Contains([]string{good, revoked}, got)
			if answered && got != string(a.Status) || !answered && a.Status != client.Unknown && cause == "" && !h.listed[c] {
				h.T.Fatalf("release %d, %s, serial %s: the export reads %s, and the client %s: %s", e.Release, ca.Name, c.Serial, got, a.Status, a.Detail)
			}
		}
	}
	if e.cause(h.CA) != "" && e.cause(h.CA) != export.NeedsFull {
		h.T.Fatalf("release %d leaves out a sound issuer: %v", e.Release, e.LeftOut)
	}
}
