package pki

import (
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

func retain(at time.Time, h History, inputs ...input) Retained {
	return Retain(under, at, Gather(under, at, poolOf(inputs...), nil).Dossiers[0], h)
}

func (r Retained) has(in input) bool {
	return slices.Contains(slices.Concat(digests(r.Dossier.CRLs), digests(r.Dossier.Responses)), in.Digest())
}

func TestRetain(t *testing.T) {
	ca := newRoot("CA")
	c := ca.leaf()
	entry, hold := listed(c.Serial, 0), listed(c.Serial, ReasonHold)
	empty := ca.crl(since(1), number(9))

	// Each input is kept always, only for a known certificate, also for the
	// grace, or never.
	type keeping struct{ known, inGrace, afterGrace bool }
	always, known, grace, never := keeping{true, true, true}, keeping{known: true}, keeping{true, true, false}, keeping{}
	for name, tt := range map[string]struct {
		input  input
		others []input
		want   keeping
	}{
		"current CRL":                {empty, nil, always},
		"stale CRL":                  {ca.crl(stale(2)), nil, always},
		"stale shard":                {ca.crl(stale(2), shard("a:1")), with(empty), always},
		"replaced CRL":               {ca.crl(since(2)), with(empty), never},
		"replaced CRL, repeated":     {ca.crl(since(2), entry), with(ca.crl(since(1), entry)), never},
		"replaced CRL, moved":        {ca.crl(since(2), entry), with(empty, ca.crl(since(1), shard("a:1"), entry)), never},
		"replaced CRL with a hold":   {ca.crl(since(2), hold), with(empty), never},
		"replaced CRL, alone":        {ca.crl(since(2), entry), with(empty), grace},
		"the older of two":           {ca.crl(since(3), entry), with(ca.crl(since(2), entry), empty), never},
		"delta that applies":         {ca.crl(since(0), number(10), deltaOf(9)), with(empty), always},
		"its base":                   {empty, with(ca.crl(since(0), number(10), deltaOf(9))), always},
		"replaced delta":             {ca.crl(since(2), number(8), deltaOf(7)), with(empty), never},
		"unusable CRL":               {ca.crl(since(0), obscure()), with(empty), always},
		"the sound CRL before it":    {empty, with(ca.crl(since(0), obscure())), always},
		"replaced unusable CRL":      {ca.crl(since(2), obscure()), with(empty), never},
		"fresh good":                 {ca.says(c, isGood(), since(1)), with(empty), always},
		"replaced good":              {ca.says(c, isGood(), since(2)), with(ca.says(c, isGood(), since(1))), never},
		"stale good":                 {ca.says(c, isGood(), stale(2)), nil, known},
		"stale good under a CRL":     {ca.says(c, isGood(), stale(2)), with(empty), never},
		"stale good that lifts":      {ca.says(c, isGood(), stale(2)), with(ca.crl(since(3), hold)), always},
		"stale good, hold in a pack": {ca.says(c, isGood(), stale(2)), with(ca.says(c, isRevoked(ReasonHold), stale(3))), always},
		"unknown after a fresh good": {ca.says(c, isUnknown(), stale(2)), with(ca.says(c, isGood(), since(3))), always},
		"fresh revoked":              {ca.says(c, isRevoked(0), since(2)), nil, always},
		"stale revoked":              {ca.says(c, isRevoked(0), stale(2)), with(empty), grace},
		"stale revoked, on the CRL":  {ca.says(c, isRevoked(0), stale(2)), with(ca.crl(since(3), entry)), never},
		"stale hold":                 {ca.says(c, isRevoked(ReasonHold), stale(2)), nil, grace},
		"lifted hold":                {ca.says(c, isRevoked(ReasonHold), stale(2)), with(empty), never},
	} {
		inputs := append(with(ca, tt.input), tt.others...)
		replaced := func(ago time.Duration) map[formats.Digest]time.Time {
			return map[formats.Digest]time.Time{tt.input.Digest(): epoch.Add(-ago)}
		}
		// After rules 1, what ends the grace is a seal, or for a hold its expiry.
		over := byRules(History{Replaced: replaced(Grace + time.Second)}, History{Expired: allUnexpired, Sealed: func(formats.Digest) bool { return true }})
		got := keeping{
			known:      retain(epoch, History{Unexpired: allUnexpired, Replaced: replaced(99 * day)}, inputs...).has(tt.input),
			inGrace:    retain(epoch, History{Replaced: replaced(Grace)}, inputs...).has(tt.input),
			afterGrace: retain(epoch, over, inputs...).has(tt.input),
		}
		if got != tt.want {
			t.Errorf("%s: got %+v, want %+v", name, got, tt.want)
		}
	}
}

func TestGraceIsNotRenewed(t *testing.T) {
	onlyUnder(t, 1)
	ca := newRoot("CA")
	old := ca.crl(stale(2), listed("\x07", 0))
	var r Retained
	for days := range 10 {
		at := epoch.Add(time.Duration(days) * day)
		r = retain(at, History{Replaced: r.Replaced}, ca, old, ca.crl(period{from: at}))
		if r.has(old) != (days <= 7) || len(r.Replaced) != 1 || !r.Replaced[old.Digest()].Equal(epoch) || r.Vanished != nil {
			t.Errorf("day %d: kept %t, replaced %v, vanished %v", days, r.has(old), r.Replaced, r.Vanished)
		}
	}
}

func TestVanishedAndRolledBack(t *testing.T) {
	onlyUnder(t, 1)
	ca := newRoot("CA")
	const stays, vanishes, expires, lifted = "\x01", "\x02", "\x03", "\x04"
	old := ca.crl(since(2), number(1), listed(stays, 0), listed(vanishes, 1), listed(expires, 0), listed(lifted, ReasonHold))
	calls := 0
	r := retain(epoch, History{Unexpired: func(serials []formats.Serial) map[formats.Serial]bool {
		if calls++; !slices.Equal(serials, []formats.Serial{vanishes, expires}) {
			t.Errorf("asked about %v", serials)
		}
		return map[formats.Serial]bool{vanishes: true}
	}}, ca, old, ca.crl(since(1), number(2), listed(stays, 0)), ca.crl(since(3), shard("a:1")))
	want := []Revocation{{Serial: vanishes, Ground: &Ground{Name: ca.name.Digest(), Reason: ReasonKeyCompromise, Input: old.Digest()}, date: hours(-100).Unix()}}
	if calls != 1 || !slices.EqualFunc(r.Vanished, want, sameRevocation) || !slices.Equal(r.RolledBack, []formats.Digest{old.Digest()}) {
		t.Errorf("%d calls, vanished %v, rolled back %v", calls, r.Vanished, r.RolledBack)
	}
}
