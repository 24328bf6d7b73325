package pki

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

const (
	good    = "good"
	revoked = "revoked"
	unknown = "unknown"
	day     = 24 * time.Hour
)

// epoch is when most tests publish.
var epoch = time.Date(2025, 6, 1, 0, 0, 0, 0, time.UTC)

// under is the rules of the tests, which run once under each version.
var under rules.Set

func TestMain(m *testing.M) {
	for version := rules.Newest().Version; version > 0; version-- {
		under = must(rules.For(&formats.Release{Rules: version}))
		if status := m.Run(); status != 0 {
			fmt.Println("those failed under rules", version)
			os.Exit(status)
		}
		if flag.Lookup("test.fuzz").Value.String()+flag.Lookup("test.bench").Value.String() != "" {
			break
		}
	}
}

// onlyUnder skips a test under all other rules.
func onlyUnder(t *testing.T, version uint64) {
	if under.Version != version {
		t.Skipf("the test is of rules %d", version)
	}
}

// byRules returns the one of two values that is expected under the tests' rules.
func byRules[T any](classic, later T) T {
	if under.Classic {
		return classic
	}
	return later
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// An outcome is a pool, gathered and judged.
type outcome struct {
	Gathered
	verdicts []Verdict
}

// publish gathers and judges a pool. On the way it checks what must hold of
// every pool: order and repeats do not matter, Judge admits what Gather did,
// Retain changes no answer, and every message is one inert line.
func publish(t *testing.T, at time.Time, pool Pool, roots ...*Certificate) outcome {
	t.Helper()
	g := Gather(under, at, pool, roots)
	o := outcome{g, Judge(under, at, g.Dossiers)}

	backwards := pool
	backwards.Certificates, backwards.CRLs, backwards.Responses = shuffled(pool.Certificates), shuffled(pool.CRLs), shuffled(pool.Responses)
	again := Gather(under, at, backwards, roots)
	if fingerprint(again) != fingerprint(g) {
		t.Errorf("Gather depends on the order of its inputs")
	}
	var mixed, retained []Dossier
	for _, d := range g.Dossiers {
		mixed = append(mixed, Dossier{
			Issuer: d.Issuer, Certificates: shuffled(d.Certificates), Signers: shuffled(d.Signers), Anchors: shuffled(d.Anchors),
			CRLs: shuffled(d.CRLs), Responses: shuffled(d.Responses), Spellings: shuffled(d.Spellings), OwnCRLsOnly: d.OwnCRLsOnly,
		})
		retained = append(retained, Retain(under, at, d, History{Unexpired: allUnexpired}).Dossier)
	}
	if got := Judge(under, at, mixed); !reflect.DeepEqual(got, o.verdicts) {
		t.Errorf("Judge depends on the order of its inputs")
	}
	if got := Judge(under, at, retained); !reflect.DeepEqual(got, o.verdicts) {
		t.Errorf("Retain changes the verdicts from\n%s\nto\n%s", o, outcome{verdicts: got})
	}
	for _, v := range o.verdicts {
		if len(v.Rejected) > 0 {
			t.Errorf("Judge rejects what Gather admitted: %v", v.Rejected)
		}
	}
	for _, line := range o.lines() {
		if strings.ContainsFunc(line, func(r rune) bool { return !isPlain(r) }) {
			t.Errorf("message is not inert: %q", line)
		}
	}
	return o
}

// fingerprint spells out a result, with digests in place of pointers.
func fingerprint(g Gathered) string {
	var b strings.Builder
	for _, d := range g.Dossiers {
		fmt.Fprintln(&b, d.Issuer, d.Anchors, digests(d.Certificates), digests(d.Signers), digests(d.CRLs), digests(d.Responses), digests(g.Issued[d.Issuer]))
	}
	fmt.Fprintln(&b, g.Rejected, g.Warnings)
	return b.String()
}

func digests[T input](inputs []T) (all []formats.Digest) {
	for _, in := range inputs {
		all = append(all, in.Digest())
	}
	return all
}

// shuffled returns the items backwards, and then once more.
func shuffled[T any](items []T) []T {
	backwards := slices.Clone(items)
	slices.Reverse(backwards)
	return append(backwards, items...)
}

func allUnexpired(serials []formats.Serial) map[formats.Serial]bool {
	all := map[formats.Serial]bool{}
	for _, s := range serials {
		all[s] = true
	}
	return all
}

// answer is what a client would say of a certificate in the pool.
func (o outcome) answer(c *Certificate) string {
	for _, v := range o.verdicts {
		if slices.ContainsFunc(o.Issued[v.Issuer], func(d *Certificate) bool { return string(d.Raw) == string(c.Raw) }) {
			disputes := func(d revset.Dispute) bool { return slices.Contains(d.Serials, c.Serial) }
			if answer := v.answer(c); answer == revoked || !slices.ContainsFunc(o.Disputes[v.Issuer], disputes) {
				return answer
			}
		}
	}
	return unknown
}

func (v Verdict) answer(c *Certificate) string {
	name, against := c.Issuer.Digest(), v.Against(c)
	switch {
	case slices.ContainsFunc(against, func(r Revocation) bool { return !r.Tie.Disputed && (r.Serial == c.Serial || !under.Classic) }):
		return revoked
	case len(against) > 0 && !under.Classic:
	case InScope(v.Scopes, v.Borrowed, v.Own, c), slices.Contains(v.Vouched, Vouch{name, c.Serial}):
		return good
	}
	return unknown
}

func (o outcome) warned(text string) bool {
	return slices.ContainsFunc(o.Warnings, func(w Warning) bool { return strings.Contains(w.Text, text) })
}

func (o outcome) lines() []string {
	var lines []string
	for _, r := range o.Rejected {
		lines = append(lines, fmt.Sprintf("rejected: %s: %v", r.Code, r.Err))
	}
	for _, w := range o.Warnings {
		lines = append(lines, "warning: "+w.String())
	}
	for _, v := range o.verdicts {
		lines = append(lines, fmt.Sprintf("%.8s: %d revoked, %d scopes, %d vouched", v.Issuer, len(v.Revoked), len(v.Scopes), len(v.Vouched)))
		for _, g := range v.Gaps {
			lines = append(lines, fmt.Sprintf("  %s: %s", g.Code, g.Detail))
		}
	}
	return lines
}

func (o outcome) String() string { return strings.Join(o.lines(), "\n") }

// A scene is a pool with the answer for its certificate, and the codes of the
// rejections and of that certificate's issuer's gaps, in order.
type scene struct {
	name   string
	cert   *Certificate
	inputs []input
	want   string
	codes  []formats.GapCode
}

func with(inputs ...input) []input                     { return inputs }
func codes(codes ...formats.GapCode) []formats.GapCode { return codes }

// play runs the scenes, each with the common inputs too.
func play(t *testing.T, common []input, scenes []scene) {
	t.Helper()
	for _, s := range scenes {
		t.Run(s.name, func(t *testing.T) {
			o := publish(t, epoch, poolOf(slices.Concat(common, s.inputs, with(s.cert))...))
			var got []formats.GapCode
			for _, r := range o.Rejected {
				got = append(got, r.Code)
			}
			for _, v := range o.verdicts {
				if slices.Contains(o.Issued[v.Issuer], s.cert) {
					for _, g := range v.Gaps {
						got = append(got, g.Code)
					}
				}
			}
			if answer := o.answer(s.cert); answer != s.want || !slices.Equal(got, s.codes) {
				t.Errorf("got %s %v, want %s %v\n%s", answer, got, s.want, s.codes, o)
			}
		})
	}
}

// of returns the dossier and the verdict of a party.
func (o outcome) of(p *party) (Dossier, Verdict) {
	i := slices.IndexFunc(o.Dossiers, func(d Dossier) bool { return d.Issuer == p.key() })
	return o.Dossiers[i], o.verdicts[i]
}
