package stage_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var histories = flag.Int("histories", 3, "how many seeded histories to run")

// How an issuer's certificates reach the publisher.
const (
	byList        = iota // some, and late
	byDeclaration        // all
	byIndex              // all, as index.txt
	byCT                 // see ctHistory
)

type issuer struct {
	*simpki.CA
	mode      int
	outage    int       // releases for which it sends no CRL
	freshTill time.Time // of the last CRL that the publisher has
	records   string
}

// A history is a PKI and a plain model of what its releases must say.
type history struct {
	*st.World
	rng      *rand.Rand
	issuers  []*issuer
	supplied map[*simpki.Certificate]bool
	reason   map[*simpki.Certificate]int // as the publisher last heard, if revoked
	parsed   map[*simpki.Certificate]*pki.Certificate
	chains   []*chain
	seen     map[string]int // how often each situation came up
}

// A chain is a client that takes every delta, however large, from one release on.
type chain struct {
	channel, format string
	stack           *view.Stack
}

// TestHistories holds promises 1 and 3 through long, seeded histories: real
// clients and chains of deltas from every release give the model's answers, the
// CAs sign every release, and the audit is clean.
func TestHistories(t *testing.T) {
	pace.Long(t)
	const releases = 36
	for seed := range *histories {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			h := newHistory(t, seed)
			witness := h.Witness("witness", 0)
			for n := range releases {
				if n == 0 || n == 3 || n == 6 {
					h.join((seed + n/3) % 3)
				}
				h.Advance(time.Duration(1+h.rng.IntN(40)) * time.Hour)
				witness.Down.Store(n%7 == 4 || n%14 == 5)
				round := st.Must(h.Release(t.Context(), publisher.Request{Paths: h.step(n)}))(t)
				if len(round.Refusals) > 0 && !witness.Down.Load() || (round.Sealed == nil) != witness.Down.Load() {
					t.Fatalf("release %d: sealed %v, refusals %v", round.Release, round.Sealed, round.Refusals)
				}
				if round.Sealed != nil {
					h.checkChains()
					h.checkClients()
				}
			}
			if r := h.ExpectClean(); r.Sealed == r.Releases {
				t.Error("every release was sealed")
			}
			for _, situation := range []string{"good", "revoked", "gap", "expired", "not-covered", "lifted", "held again", "revoked before supplied", "covered by declaration"} {
				if h.seen[situation] == 0 && seed < 3 {
					t.Errorf("the history never had the case %q", situation)
				}
			}
		})
	}
}

func newHistory(t *testing.T, seed int) *history {
	h := &history{
		World: st.New(t), rng: rand.New(rand.NewPCG(uint64(seed), 0)), seen: map[string]int{},
		supplied: map[*simpki.Certificate]bool{}, reason: map[*simpki.Certificate]int{}, parsed: map[*simpki.Certificate]*pki.Certificate{},
	}
	h.Configure(`channels = ["all", "priority"]`)
	return h
}

func (h *history) join(mode int) {
	name := fmt.Sprint("ca-", len(h.issuers))
	is := &issuer{CA: simpki.NewCA(name, nil, h.Now()), mode: mode}
	h.issuers = append(h.issuers, is)
	self := st.Must(h.Write(name+"/ca.pem", simpki.PEM(is.Self)))(h.T)
	is.records = st.Must(h.Write(name+"/records/index.txt", nil))(h.T)
	h.Configure("[[issuer]]", fmt.Sprintf("certificate = %q", self), fmt.Sprintf("complete = %t", mode != byList))
	if mode == byIndex {
		h.Configure(fmt.Sprintf("lists = [%q]", is.records))
	}
	ca := cosign.CA{Issuers: []formats.Issuer{is.Issuer}, Paths: []string{filepath.Dir(is.records)}, MaxLag: 30 * simpki.Day}
	st.Must(h.AddCA(h.T.Context(), name, ca, 0))(h.T)
}

// step lets each CA work, and returns the files that reach the publisher.
func (h *history) step(n int) (paths []string) {
	now, rng := h.Now(), h.rng
	for _, is := range h.issuers {
		for range 2 + rng.IntN(10) {
			notBefore := now.Add(-time.Duration(rng.IntN(40)) * time.Hour)
			if rng.IntN(8) == 0 {
				notBefore = now.Add(time.Duration(rng.IntN(100)) * time.Hour)
			}
			is.Issue(notBefore, time.Duration(2+rng.IntN(20))*simpki.Day)
		}
		if is.outage--; is.outage < 0 && n%12 == 8 {
			is.outage = rng.IntN(6)
		}
		var arrived []*simpki.Certificate
		for _, c := range is.Issued[1:] {
			_, wasHeld := h.reason[c]
			switch roll := rng.IntN(100); {
			case c.Reason == simpki.Hold && roll < 40:
				c.Restore()
			case c.Reason == simpki.Hold && roll < 50, !c.Revoked() && (roll < 2 || n == 20 && roll < 70):
				c.Revoke(now, []int{simpki.KeyCompromise, simpki.Superseded}[rng.IntN(2)])
			case !c.Revoked() && roll < 12:
				if c.Revoke(now, simpki.Hold); wasHeld {
					h.seen["held again"]++
				}
			}
			if !h.supplied[c] && (is.mode != byList || rng.IntN(3) == 0) {
				if h.supplied[c], arrived = true, append(arrived, c); h.reason[c] != 0 {
					h.seen["revoked before supplied"]++
				}
			}
			if is.outage <= 0 && (c.Revoked() || wasHeld) {
				h.reason[c] = c.Reason
			}
		}
		st.Must(h.Write(is.Name+"/records/index.txt", is.Index()))(h.T)
		st.Check(h.T, os.Chtimes(is.records, now, now))
		if is.mode != byIndex && len(arrived) > 0 {
			paths = append(paths, h.Files(simpki.PEM(arrived...))...)
		}
		if is.outage <= 0 {
			paths, is.freshTill = append(paths, h.Files(is.CRL(now, 30*time.Hour+time.Minute))...), now.Add(30*time.Hour+time.Minute)
		}
	}
	return paths
}

// want returns the answers that the model allows for c.
func (h *history) want(is *issuer, c *simpki.Certificate, channel string) []string {
	reason := h.reason[c]
	status := "good"
	switch {
	case c.NotAfter.Before(h.Now()):
		return []string{"expired"}
	case is.mode == byCT && !h.supplied[c]:
		return []string{"not-covered"}
	case reason == simpki.KeyCompromise || reason != 0 && channel == formats.ChannelAll:
		return []string{"revoked"}
	case !h.supplied[c] && reason == 0:
		return []string{"not-covered"}
	case is.freshTill.Before(h.Now()):
		status = "gap"
	}
	// index.txt has no notBefore. A certificate issued ahead of its validity
	// may leave the list before the declaration reaches it.
	if is.mode == byIndex && reason == 0 && !rules.Newest().Declares(h.Now(), c.NotBefore) {
		return []string{status, "not-covered"}
	}
	return []string{status}
}

func (h *history) compare(who, channel string, answer func(*issuer, *simpki.Certificate) string) {
	h.T.Helper()
	for _, is := range h.issuers {
		for _, c := range is.Issued[1:] {
			got := answer(is, c)
			if want := h.want(is, c, channel); !slices.Contains(want, got) {
				h.T.Fatalf("%s, channel %s, at %s: serial %s of %s (mode %d) reads %s, want %v", who, channel, h.Now(), c.Serial, is.Name, is.mode, got, want)
			}
			h.seen[got]++
		}
	}
}

func (h *history) checkChains() {
	t, ctx := h.T, h.T.Context()
	source, r := public.Folder(h.Data.Public()), st.Must(h.Head(ctx))(t).Sealed
	v := st.Must(view.Load(ctx, source, &formats.Policy{MaxAge: time.Hour}, r, formats.ChannelAll))(t)
	lists := v.Lists
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			if f.Format == "clubcard" || len(h.chains) < 4 {
				h.chains = append(h.chains, &chain{channel: c.Name, format: f.Format})
			}
		}
	}
	for i, c := range h.chains {
		format := st.Must(registry.Format(c.format))(t)
		f, lifted := r.Filter(c.channel, c.format)
		layer := view.Layer{Number: r.Number}
		if !lifted.IsZero() {
			layer.Lifted = st.Must(blob.Parse(ctx, source, lifted, formats.ParseLifted))(t)
			h.seen["lifted"]++
		}
		if c.stack == nil {
			layer.Data = st.Must(source.Blob(ctx, f.Full, nil))(t)
			c.stack = st.Must(view.NewStack(v.Rules, format, lists, layer))(t)
		} else {
			layer.Data = st.Must(source.Blob(ctx, f.Download(), nil))(t)
			c.stack = st.Must(c.stack.Apply(format, f, lists, layer))(t)
		}
		v.Stack = c.stack
		h.compare(fmt.Sprintf("chain %d of %ss", i, c.format), c.channel, func(is *issuer, c *simpki.Certificate) string {
			if h.parsed[c] == nil {
				h.parsed[c] = st.Must(pki.ParseCertificate(c.DER))(t)
			}
			a := v.Check(h.Now(), is.Issuer, h.parsed[c])
			if a.Good() && !lists.Find(is.Issuer).Covered.Has(view.KeyOf(is.Issuer, h.parsed[c]).Fingerprint) {
				h.seen["covered by declaration"]++
			}
			return word(a)
		})
	}
}

func word(a view.Answer) string {
	switch {
	case a.Revoked:
		return "revoked"
	case a.Good():
		return "good"
	}
	return string(a.Reason)
}

// checkClients updates some real clients, which skip releases at random.
func (h *history) checkClients() {
	for _, c := range []chain{{channel: "all", format: "clubcard"}, {channel: "priority", format: "clubcard"}, {channel: "all", format: "cascade"}} {
		if h.rng.IntN(3) == 0 {
			continue
		}
		dir := filepath.Join(h.Dir, c.channel+"-"+c.format)
		st.Must(client.Update(h.T.Context(), dir, client.Options{Policy: h.Policy(), Source: h.URL, Channel: c.channel, Format: c.format, Now: h.Now}))(h.T)
		db := st.Must(client.Open(dir))(h.T)
		h.compare("the "+c.format+" client", c.channel, func(_ *issuer, c *simpki.Certificate) string { return h.Answer(db, c) })
	}
}
