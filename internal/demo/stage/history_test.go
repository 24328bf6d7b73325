package stage_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const (
	defaultHistories = 4
	historyLength    = 30 // releases
)

var histories = flag.Int("histories", defaultHistories, "how many seeded histories to run")

// situations are what the default seeds must come across between them.
var situations = []string{
	"good", "revoked", "gap", "expired", "not-covered", "unknown-issuer", "ca-in-doubt",
	"rules 1", "rules 2", "upgrade after a sealed release", "upgrade after an unsealed release",
	"covered by CRL", "covered by list", "covered by declaration", "covered by index.txt", "covered by CT", "lost its coverage",
	"from filters to CRL", "from CRL to filters", "good though newer than the release", "revoked before covered",
	"hold lifted", "held again", "lifted by a delta filter", "left the CRL early", "revoked by OCSP alone", "vouched for by OCSP",
	"delta CRL", "delegated CRL", "delegated response", "signer retired", "revocation voided",
	"revocation outlasted a voided signer", "serial revoked under another name",
	"revoked by its chain", "revoked by its anchor's links", "CA's hold lifted", "CA revoked by a removed parent",
	"revocation outlasted a removal", "over the lifetime", "over an earlier lifetime",
	"unsealed release", "leap", "client skipped a release", "new client",
}

// A history is some CAs at work, an operator who publishes for them, and an oracle
// that says what clients must answer. The seed decides all but keys and serials.
type history struct {
	*st.World
	rng     *rand.Rand
	oracle  *oracle
	issuers []*issuer
	ct      *ctLogs
	seen    tally

	upgradeAt       int  // the first release of rules 2
	upgradeUnsealed bool // the one before it misses its quorum

	config  []byte // before the first release
	request publisher.Request
	newCRLs map[*issuer]int // sent since the last sealed release

	readers []*reader
	stacks  []*stack
}

// A tally says how often each situation came up.
type tally map[string]int

func (t tally) note(situation string, met bool) {
	if met {
		t[situation]++
	}
}

// TestHistories runs random honest histories through the real publisher. Clients
// give the oracle's answers, no CA refuses a release, the audit is clean, and
// replaced CRLs do not pile up. For more seeds, or one alone:
//
//	go test ./internal/demo/stage -v -run TestHistories -histories 100
//	go test ./internal/demo/stage -v -run 'TestHistories/seed_57$' -histories 100
func TestHistories(t *testing.T) {
	pace.Exhaustive(t)
	var mu sync.Mutex
	total := tally{}
	t.Cleanup(func() {
		for _, situation := range slices.Sorted(maps.Keys(total)) {
			t.Logf("%9d %s", total[situation], situation)
		}
		for _, situation := range situations {
			if total["histories"] >= defaultHistories && total[situation] == 0 {
				t.Errorf("no history had the case %q", situation)
			}
		}
	})
	for seed := range *histories {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			h := newHistory(t, seed)
			h.run()
			mu.Lock()
			defer mu.Unlock()
			for situation, n := range h.seen {
				total[situation] += n
			}
		})
	}
}

func newHistory(t *testing.T, seed int) *history {
	h := &history{World: st.NewUnder(t, 1), rng: rand.New(rand.NewPCG(uint64(seed), 0)), seen: tally{"histories": 1}, newCRLs: map[*issuer]int{}}
	h.oracle = newOracle(h.seen)
	if seed%4 != 0 {
		h.upgradeAt = 1 + h.rng.IntN(historyLength*2/3)
		h.upgradeUnsealed = seed%2 == 1
	}
	h.ct = newCTLogs(h.World)
	h.config = h.baseConfig()
	h.Witness("witness", 0)

	root := simpki.NewCA("Root", nil, h.Now())
	sub := simpki.NewCA("Sub", root, h.Now())
	twin := simpki.NewCA("Twin", nil, h.Now())
	h.found(nil, feed(seed), root)
	h.found(h.issuers[0], feed(seed+1), sub)
	h.found(h.issuers[1], feed(seed+2), simpki.NewCA("Lowest", sub, h.Now()))
	h.found(nil, feed(seed+3), twin, twin.Renamed("Twin renamed", h.Now()))
	h.startReaders()
	return h
}

func (h *history) chance(percent int) bool { return h.rng.IntN(100) < percent }

func pick[T any](h *history, from ...T) T { return from[h.rng.IntN(len(from))] }

func (h *history) run() {
	sealed := false
	for n := range historyLength {
		h.request = publisher.Request{Inputs: map[string][]byte{}, Force: true}
		if n == h.upgradeAt {
			h.Upgrade()
			h.oracle.rules = 2
			h.seen.note("upgrade after a sealed release", sealed)
			h.seen.note("upgrade after an unsealed release", !sealed && n > 0)
		}
		if h.chance(4) {
			h.Advance(time.Duration(8+h.rng.IntN(14)) * simpki.Day)
			h.seen["leap"]++
		}
		h.operate(n)
		h.issue()
		h.Advance(time.Minute)
		for _, is := range h.issuers {
			h.work(is)
		}
		h.readCT(n)
		h.oracle.release(h.Now())
		h.writeRecords()

		if sealed = h.release(n); sealed {
			h.oracle.seal()
			h.checkRelease()
		}
		if sealed && (n%6 == 5 || n == historyLength-1) {
			h.audit()
		}
	}
}

// release makes release n, perhaps with a cosigner down, and reports whether it was sealed.
func (h *history) release(n int) bool {
	fails := h.chance(15)
	if n+1 == h.upgradeAt {
		fails = h.upgradeUnsealed
	}
	var down *stage.Cosigner
	if fails && n > 0 && n < historyLength-1 {
		down = pick(h, h.Cosigners...)
		down.Down.Store(true)
		defer down.Down.Store(false)
	}
	round := st.Must(h.Release(h.T.Context(), h.request))(h.T)
	h.seen["releases"]++
	h.seen.note("unsealed release", down != nil)
	for name, err := range round.Refusals {
		// A CA does not look at a release that the witness has not seen.
		if refusal := new(cosign.Refusal); down == nil || errors.As(err, &refusal) {
			h.logFacts(err.Error())
			h.T.Fatalf("%s, under rules %d: %v", name, h.oracle.rules, err)
		}
	}
	if (round.Sealed == nil) != (down != nil) {
		h.T.Fatalf("release %d: sealed is %v, and a cosigner is down: %t", round.Release, round.Sealed, down != nil)
	}
	return down == nil
}

// logFacts logs what the oracle knows of each serial that a message names.
func (h *history) logFacts(message string) {
	for _, is := range h.issuers {
		h.oracle.each(is, func(c *simpki.Certificate, f *facts) {
			if strings.Contains(message, c.Serial.String()) {
				h.T.Logf("at %s, serial %s of %s is valid from %s to %s, with reason %d\n%+v\n%+v",
					h.Now(), c.Serial, c.CA.Name, c.NotBefore, c.NotAfter, c.Reason, *f, *h.oracle.issuers[is])
			}
		})
	}
}

func (h *history) checkRelease() {
	r := st.Must(h.Head(h.T.Context()))(h.T).Sealed
	if r.Rules != h.oracle.rules {
		h.T.Fatalf("release %d follows rules %d, want %d", r.Number, r.Rules, h.oracle.rules)
	}
	h.seen[fmt.Sprint("rules ", r.Rules)]++
	h.checkCRLsHeld(r)
	h.Advance(time.Minute)
	h.issueFrom(pick(h, pick(h, h.issuers...).names...))
	h.checkStacks(r)
	h.checkReaders(r)
}

// checkCRLsHeld allows each name its current CRL and delta. Beyond those it allows
// what no sealed release has held, and a delta for each hold by OCSP that one may lift.
func (h *history) checkCRLsHeld(r *formats.Release) {
	bounded := h.seen["rules 2"] > 1 // the first sealed one still holds all that rules 1 did
	in := st.Must(derive.Load(h.T.Context(), public.Folder(h.Data.Public()), r))(h.T)
	for _, is := range h.issuers {
		most := h.newCRLs[is]
		for _, n := range is.names {
			most += 2 + len(n.ocspHolds)
		}
		if m := in.ByIssuer[is.key()]; m != nil && bounded && len(m.CRLs) > most {
			h.T.Fatalf("release %d holds %d CRLs of %s, want at most %d", r.Number, len(m.CRLs), is, most)
		}
	}
	clear(h.newCRLs)
}

// audit goes on from where the last one stopped.
func (h *history) audit() {
	r := st.Must(auditor.Audit(h.T.Context(), auditor.Options{
		Policy: st.Must(formats.ParsePolicy(h.Policy()))(h.T), Sources: []string{h.Data.Public()},
		StateDir: filepath.Join(h.Dir, "auditor"), NoWitnesses: true, Now: h.Now,
	}))(h.T)
	// Rules 1 keep nothing of a removed issuer or a revoked signer, and the audit says so.
	r.Inconclusive = slices.DeleteFunc(r.Inconclusive, func(f auditor.Finding) bool {
		return f.Code == auditor.LostHistory && h.oracle.lostUnderRules1[f.Serial]
	})
	if len(r.Findings)+len(r.Inconclusive) > 0 || r.Releases != h.seen["releases"] || r.Rebuilt == 0 {
		h.T.Fatalf("the audit of %d releases is not clean: %+v", h.seen["releases"], r)
	}
}
