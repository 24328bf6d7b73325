package pki

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// An event is an input, as the model sees it.
type event struct {
	period
	ocsp         bool
	scope        string // a shard, or "" for everything
	number, base int    // base is zero but in a delta
	says         map[formats.Serial]word
	input        input
}

// A model is every input ever supplied, oldest first. No two have the same
// time. It answers by the rules in docs/reference/inputs.md, as plainly as it can.
type model []*event

// state returns a scope's newest complete CRL, the newest delta that fits it,
// and whether a still newer delta fits nothing.
func (m model) state(scope string) (base, head *event, orphan bool) {
	for _, e := range m {
		switch {
		case e.ocsp || e.scope != scope:
		case e.base == 0:
			base, head, orphan = e, e, false
		case base != nil && e.base <= base.number:
			head, orphan = e, false
		default:
			orphan = true
		}
	}
	return base, head, orphan
}

func (m model) replaced(e *event) bool {
	_, head, _ := m.state(e.scope)
	return !e.ocsp && slices.ContainsFunc(m, func(l *event) bool {
		newer := !l.ocsp && l.scope == e.scope && l.from.After(e.from)
		return newer && (l.base == 0 || e.base != 0 && (l == head || l.base <= e.base))
	})
}

func (m model) answer(at time.Time, s formats.Serial, shard string) string {
	var lifted time.Time
	var status *event
	holds := map[*event]time.Time{}
	for _, e := range m {
		says, listed := e.says[s]
		if listed && e.ocsp {
			status = e
		}
		base, head, _ := m.state(e.scope)
		switch {
		case says == saysRevoked:
			return revoked
		case says == saysGood, says == saysHeld && m.replaced(e):
			lifted = e.from
		case says == saysHeld && e != base:
			holds[e] = e.from
		case says == saysHeld && head.says[s] != saysGood:
			holds[e] = head.from
		}
	}
	for e, asOf := range holds {
		stands := asOf.After(lifted)
		for _, other := range holds {
			stands = stands && !other.After(asOf)
		}
		newer := func(scope string) bool {
			_, head, _ := m.state(scope)
			return head != nil && head.from.After(asOf)
		}
		if !stands || newer("") || newer(e.scope) {
			continue
		}
		// Only a client can see that its own shard lifts the hold, and no older response vouches for it.
		if status = nil; under.Classic || !newer(shard) {
			return revoked
		}
	}
	for _, scope := range []string{"", shard} {
		if _, head, orphan := m.state(scope); head != nil && !orphan && !at.After(head.to) {
			return good
		}
	}
	if status != nil && status.says[s] == saysGood && !at.After(status.to) {
		return good
	}
	return unknown
}

// A world is a CA that sets and lifts holds, revokes, and now and then slips.
// A wild one also repeats times, restarts its numbers, contradicts itself, signs
// with two keys and issues unusable CRLs, all of which the model leaves out.
type world struct {
	*rand.Rand
	wild      bool
	ca, peer  *party
	certs     []*Certificate
	truth     map[formats.Serial]word
	now       time.Time
	number    int
	layout    []string
	lastBase  map[string]*event
	withheld  []*event
	published model
}

func shardOf(c *Certificate) string { return c.CRLURLs()[0] }

func newWorld(seed uint64, wild bool) *world {
	w := &world{
		Rand: rand.New(rand.NewPCG(seed, 0)), wild: wild, now: epoch,
		truth: map[formats.Serial]word{}, lastBase: map[string]*event{},
	}
	w.ca = newParty("CA", "CA").selfSigned(keyID("first"), byKey("first"))
	w.peer = w.ca.certify(newParty("CA", "next key"), isCA(), keyID("next"), byKey("first"))
	for i := range 6 {
		c := w.ca.leaf(pointAt([]string{"a:1", "a:2"}[i%2]))
		w.certs, w.truth[c.Serial] = append(w.certs, c), saysGood
	}
	return w
}

func (w *world) chance(n int) bool { return w.IntN(n) == 0 }

// step moves time on, and returns the inputs that reach the publisher.
func (w *world) step() (supplied []*event) {
	if !w.wild || !w.chance(4) {
		w.now = w.now.Add(time.Duration(1+w.IntN(30)) * time.Hour)
	}
	if w.layout == nil || w.chance(15) {
		w.layout = [][]string{{""}, {"a:1", "a:2"}, {"a:1", "a:2"}, {"", "a:1"}}[w.IntN(4)]
	}
	for _, c := range w.certs {
		switch now := w.truth[c.Serial]; {
		case now == saysRevoked:
		case w.chance(150):
			w.truth[c.Serial] = saysRevoked
		case w.chance(5):
			w.truth[c.Serial] = saysGood + saysHeld - now
		}
	}
	e := &event{period: period{w.now, w.now.Add(time.Duration(1+w.IntN(150)) * time.Hour)}, says: map[formats.Serial]word{}}
	if w.chance(2) {
		w.makeResponse(e)
	} else {
		w.makeCRL(e)
	}
	if !e.ocsp && w.chance(8) {
		w.withheld = append(w.withheld, e)
	} else {
		supplied = append(supplied, e)
	}

	// A rollback: a CRL that comes after a newer one, for the first time or again.
	old := slices.Concat(w.withheld, w.published)
	if len(old) > 0 && w.chance(3) {
		e := old[w.IntN(len(old))]
		if base, _, _ := w.published.state(e.scope); !w.wild && !e.ocsp && base != nil && base.from.After(e.from) {
			supplied = append(supplied, e)
		}
	}
	for _, e := range supplied {
		if !slices.Contains(w.published, e) {
			w.published = append(w.published, e)
		}
	}
	slices.SortStableFunc(w.published, func(a, b *event) int { return a.from.Compare(b.from) })
	return supplied
}

func (w *world) opinion(s formats.Serial) word {
	if w.wild && w.chance(6) {
		return saysGood + word(w.IntN(2))
	}
	return w.truth[s]
}

func reasonFor(says word) uint8 {
	return map[word]uint8{saysGood: reasonRemove, saysHeld: ReasonHold, saysRevoked: reasonSuperseded}[says]
}

func (w *world) makeResponse(e *event) {
	var singles [][]byte
	for _, i := range w.Perm(len(w.certs))[:1+w.IntN(3)] {
		s := w.certs[i].Serial
		says, status := w.opinion(s), isGood()
		if w.chance(8) {
			says, status = saysUnknown, isUnknown()
		} else if says != saysGood {
			status = isRevoked(reasonFor(says))
		}
		e.says[s], singles = says, append(singles, w.ca.single(s, status, e.period))
	}
	e.ocsp, e.input = true, w.ca.reply(reply{singles: singles})
}

func (w *world) makeCRL(e *event) {
	if w.wild && w.chance(12) {
		w.number = w.IntN(w.number + 1)
	}
	w.number++
	e.scope, e.number = w.layout[w.IntN(len(w.layout))], w.number
	parts, base := [][]byte{number(e.number)}, &event{}
	if e.scope != "" {
		parts = append(parts, shard(e.scope))
	}
	if w.lastBase[e.scope] != nil && w.chance(2) {
		base = w.lastBase[e.scope]
		e.base, parts = base.number, append(parts, deltaOf(base.number))
	} else {
		w.lastBase[e.scope] = e
	}
	for _, c := range w.certs {
		says := w.opinion(c.Serial)
		slip := says == saysRevoked && w.chance(3)
		if e.scope != "" && e.scope != shardOf(c) || slip || says == max(saysGood, base.says[c.Serial]) {
			continue
		}
		e.says[c.Serial], parts = says, append(parts, listed(c.Serial, reasonFor(says)))
	}
	signer, key := w.ca, "first"
	if w.wild && w.chance(12) {
		parts = append(parts, obscure())
	} else if w.wild && w.chance(12) {
		signer, key = w.peer, "next"
	}
	e.input = signer.crl(e.period, append(parts, byKey(key))...)
}

// A store keeps responses in packs, each for as long as any part is retained.
type store struct {
	kept  Retained
	packs [][]*Response
	open  []*Response
}

func (s *store) release(at time.Time, issuer formats.Issuer, pool Pool, closePack bool) Dossier {
	s.open = append(s.open, pool.Responses...)
	pool.Responses = slices.Concat(s.open, slices.Concat(s.packs...))
	pool.Kept = []Dossier{s.kept.Dossier}
	s.kept = Retain(under, at, dossierOf(issuer, Gather(under, at, pool, nil)), History{Unexpired: allUnexpired, Replaced: s.kept.Replaced})
	if closePack {
		s.packs, s.open = append(s.packs, s.open), nil
	}
	s.packs = slices.DeleteFunc(s.packs, func(pack []*Response) bool {
		return !slices.ContainsFunc(pack, func(r *Response) bool { return slices.Contains(s.kept.Dossier.Responses, r) })
	})
	logged := s.kept.Dossier
	logged.Responses = slices.Concat(s.open, slices.Concat(s.packs...))
	return logged
}

func dossierOf(issuer formats.Issuer, g Gathered) Dossier {
	return g.Dossiers[slices.IndexFunc(g.Dossiers, func(d Dossier) bool { return d.Issuer == issuer })]
}

var histories = flag.Int("histories", 30, "how many seeds TestHistories tries")

func TestHistories(t *testing.T) {
	pace.Long(t)
	const steps = 70
	seeds := *histories
	answers, keptInputs := map[string]int{}, 0
	// These reach corners, after a CA restarts its numbers, that few seeds do.
	tries := []uint64{451, 561, 1029}
	for seed := range uint64(seeds) {
		tries = append(tries, seed)
	}
	for _, seed := range tries {
		w := newWorld(seed, seed%2 == 1)
		var exact, packed store
		whole := poolOf(w.ca, w.peer)
		for step := range steps {
			inputs := with(w.ca, w.peer)
			for _, e := range w.step() {
				inputs = append(inputs, e.input)
			}
			pool := poolOf(inputs...)
			whole.CRLs, whole.Responses = append(whole.CRLs, pool.CRLs...), append(whole.Responses, pool.Responses...)
			exact.packs, exact.open = nil, nil
			exact.release(w.now, w.ca.key(), pool, true)
			dossiers := []Dossier{
				dossierOf(w.ca.key(), Gather(under, w.now, whole, nil)),
				exact.kept.Dossier,
				packed.release(w.now, w.ca.key(), pool, w.chance(4)),
			}
			v := Judge(under, w.now, dossiers)
			for _, c := range w.certs {
				want := v[0].answer(c)
				if !w.wild {
					want = w.published.answer(w.now, c.Serial, shardOf(c))
				}
				answers[want]++
				for i, name := range []string{"whole", "retained", "packed"} {
					if got := v[i].answer(c); got != want {
						t.Fatalf("seed %d, step %d, serial %s: the %s dossier says %s, want %s\n%s",
							seed, step, c.Serial, name, got, want, w.published.story(c.Serial, dossiers[i]))
					}
				}
			}
		}
		keptInputs += len(exact.kept.Dossier.CRLs) + len(exact.kept.Dossier.Responses)
	}
	if min(answers[good], answers[revoked], answers[unknown]) < seeds*steps/4 {
		t.Errorf("the histories are lopsided: %v", answers)
	}
	if keptInputs > seeds*steps/5 {
		t.Errorf("Retain keeps %d of %d inputs", keptInputs, seeds*steps)
	}
}

// story lists what each input said of a serial, and whether d has the input.
func (m model) story(s formats.Serial, d Dossier) (text string) {
	has := slices.Concat(digests(d.CRLs), digests(d.Responses))
	for _, e := range m {
		if says, listed := e.says[s]; listed || !e.ocsp {
			text += fmt.Sprintf("hours %v to %v, ocsp %t, scope %q, number %d, base %d, says %d, kept %t\n",
				e.from.Sub(epoch).Hours(), e.to.Sub(epoch).Hours(), e.ocsp, e.scope, e.number, e.base, says, slices.Contains(has, e.input.Digest()))
		}
	}
	return text
}
