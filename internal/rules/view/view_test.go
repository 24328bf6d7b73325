package view

import (
	"bytes"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

var (
	released = time.Date(2026, 1, 20, 0, 0, 0, 0, time.UTC)
	issuer   = formats.Issuer{1}
	caName   = pki.CommonName("CA")
	ctLog    = filter.Interval{Log: [32]byte{2}, Low: 100, High: 200}
)

// plain is a layered format whose filter is a list of one-byte serials, so that a
// test chooses what a filter says even outside its coverage.
type plain struct{ filter.Format }

func (plain) Name() string                            { return "plain" }
func (plain) Layered() bool                           { return true }
func (plain) Open(data []byte) (filter.Filter, error) { return serials(data), nil }

func (plain) Expand(_, download []byte, _ []filter.Issuer) ([]byte, error) { return download, nil }

type serials []byte

func (s serials) Revoked(_ filter.Issuer, serial []byte) bool { return bytes.Contains(s, serial) }

func key(serial rune) Key {
	s := formats.Serial(serial)
	return Key{Issuer: issuer, Serial: s, NotBefore: released, Fingerprint: formats.NewFingerprint(issuer, caName.Digest(), []byte(s))}
}

func list(serials string) formats.List {
	var fingerprints []formats.Fingerprint
	for _, s := range serials {
		fingerprints = append(fingerprints, key(s).Fingerprint)
	}
	return formats.NewList(fingerprints)
}

func lists(row formats.IssuerLists) *formats.Lists {
	row.Issuer = issuer
	return &formats.Lists{Logs: []filter.Interval{ctLog}, Rows: []formats.IssuerLists{row}}
}

func stack(t *testing.T, row formats.IssuerLists, revoked string) *Stack {
	t.Helper()
	set, err := rules.For(&formats.Release{Rules: 1})
	if err != nil {
		t.Fatal(err)
	}
	s, err := NewStack(set, plain{}, lists(row), Layer{Number: 1, Data: []byte(revoked)})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestCoverageEndsAtItsBounds(t *testing.T) {
	declared := formats.IssuerLists{Declared: released}
	byCT := formats.IssuerLists{CT: true}
	margin := released.Add(-48 * time.Hour)
	sct := func(millis uint64) Key { return Key{SCTs: []pki.SCT{{Log: ctLog.Log, Millis: millis}}} }
	for name, c := range map[string]struct {
		row  formats.IssuerLists
		key  Key
		want bool
	}{
		"on the list":         {formats.IssuerLists{Covered: list("a")}, key('a'), true},
		"not on the list":     {formats.IssuerLists{Covered: list("a")}, key('b'), false},
		"before the margin":   {declared, Key{NotBefore: margin.Add(-time.Second)}, true},
		"at the margin":       {declared, Key{NotBefore: margin}, false},
		"before the interval": {byCT, sct(99), false},
		"at its start":        {byCT, sct(100), true},
		"at its end":          {byCT, sct(200), true},
		"after it":            {byCT, sct(201), false},
		"at CT after":         {formats.IssuerLists{CT: true, CTAfter: 150}, sct(150), false},
		"an issuer not in CT": {formats.IssuerLists{}, sct(150), false},
		"another log":         {byCT, Key{SCTs: []pki.SCT{{Millis: 150}}}, false},
	} {
		c.key.Issuer = issuer
		if got := stack(t, c.row, "").Covers(c.key); got != c.want {
			t.Errorf("%s: covered is %v, want %v", name, got, c.want)
		}
	}
}

func TestAnOlderFilterIsAskedOnlyWhatItKnows(t *testing.T) {
	// The full filter says revoked of n, which is new, by chance.
	full := stack(t, formats.IssuerLists{Covered: list("rhsdg")}, "rhsn")
	next := lists(formats.IssuerLists{Covered: list("rhsdgn"), Spared: list("s")})
	delta := Layer{Number: 2, Data: []byte("d"), Lifted: formats.Lifted{issuer: {"h"}}}
	if _, err := full.Apply(plain{}, formats.Filter{Delta: formats.RefOf([]byte("g"))}, next, delta); err == nil {
		t.Error("a delta that the release does not name was applied")
	}
	s, err := full.Apply(plain{}, formats.Filter{Delta: formats.RefOf(delta.Data)}, next, delta)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name    string
		serial  rune
		revoked bool
		asked   int
	}{
		{"revoked in the full filter", 'r', true, 2},
		{"revoked in the delta", 'd', true, 1},
		{"never revoked", 'g', false, 2},
		{"a lifted hold", 'h', false, 1},
		{"spared", 's', false, 1},
		{"new", 'n', false, 1},
	} {
		if revoked, asked := s.Revoked(key(c.serial)); revoked != c.revoked || len(asked) != c.asked {
			t.Errorf("%s: revoked is %v by %d filters, want %v by %d", c.name, revoked, len(asked), c.revoked, c.asked)
		}
	}
}

// Each case also meets the conditions of the later reasons, where it can.
func TestOrderOfAnswers(t *testing.T) {
	const maxAge = time.Hour
	row := formats.IssuerLists{Covered: list("grva"), Vouched: list("v"), Anchored: list("a")}
	for name, c := range map[string]struct {
		serial                rune
		ownCA, stale, inScope bool
		revoked               bool
		reason                Reason
	}{
		"not covered":    {serial: 'n', ownCA: true, stale: true, reason: NotCovered},
		"missing anchor": {serial: 'a', ownCA: true, stale: true, reason: MissingAnchor},
		"not signed":     {serial: 'r', ownCA: true, stale: true, reason: NotSignedByCA},
		"revoked":        {serial: 'r', stale: true, revoked: true},
		"stale":          {serial: 'g', stale: true, reason: Stale},
		"gap":            {serial: 'g', reason: Gap},
		"vouched for":    {serial: 'v'},
		"in scope":       {serial: 'g', inScope: true},
	} {
		v := &View{
			Policy:  &formats.Policy{MaxAge: maxAge, OwnCA: c.ownCA},
			Release: &formats.Release{Time: released},
			Issuers: formats.Issuers{{Issuer: issuer, Names: [][]byte{caName}, Anchors: []formats.Issuer{{9}}}},
			Stack:   stack(t, row, "nar"),
		}
		now := released.Add(maxAge)
		if c.stale {
			now = now.Add(time.Second)
		}
		if c.inScope {
			v.Issuers[0].Scopes = []formats.Scope{{Name: caName.Digest(), Reasons: formats.AllReasons}}
		}
		got := v.Check(now, issuer, &pki.Certificate{Serial: formats.Serial(c.serial), Issuer: caName, NotBefore: released, NotAfter: now})
		if got.Revoked != c.revoked || got.Reason != c.reason {
			t.Errorf("%s: got %+v, want revoked %v and the reason %q", name, got, c.revoked, c.reason)
		}
	}
}
