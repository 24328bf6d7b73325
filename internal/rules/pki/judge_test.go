package pki

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

func TestFreshness(t *testing.T) {
	ca := newRoot("CA")
	c := ca.leaf()
	entry := listed(c.Serial, ReasonKeyCompromise)
	play(t, with(ca), []scene{
		{"no CRL", c, nil, unknown, codes(GapNoCRL)},
		{"empty, version 1", c, with(ca.crl(since(1))), good, nil},
		{"empty, version 2", c, with(ca.crl(since(1), number(1))), good, nil},
		{"listed, version 1", c, with(ca.crl(since(1), listed(c.Serial, 0))), revoked, nil},
		{"stale", c, with(ca.crl(stale(1))), unknown, codes(GapStaleCRL)},
		{"stale still revokes", c, with(ca.crl(stale(1), entry)), revoked, codes(GapStaleCRL)},
		{"last second", c, with(ca.crl(period{hours(-1), epoch})), good, nil},
		{"a second late", c, with(ca.crl(period{hours(-1), epoch.Add(-time.Second)})), unknown, codes(GapStaleCRL)},
		{"no nextUpdate", c, with(ca.crl(period{from: epoch.Add(-DefaultLife)})), good, nil},
		{"no nextUpdate, old", c, with(ca.crl(period{from: epoch.Add(-DefaultLife - time.Second)})), unknown, codes(GapStaleCRL)},
		{"within the skew", c, with(ca.crl(period{epoch.Add(MaxSkew), hours(9)})), good, nil},
		{"future", c, with(ca.crl(period{epoch.Add(MaxSkew + time.Second), hours(9)})), unknown, codes(GapFutureInput, GapNoCRL)},
		{"newest is stale", c, with(ca.crl(since(5)), ca.crl(stale(2))), unknown, codes(GapStaleCRL)},
		{"rollback", c, with(ca.crl(since(1), number(2), entry), ca.crl(since(2), number(1))), revoked, nil},
		{"vanished", c, with(ca.crl(stale(2), number(1), entry), ca.crl(since(1), number(2))), revoked, nil},
	})
}

func TestSerialsAreBytes(t *testing.T) {
	ca := newRoot("CA")
	serials := []formats.Serial{
		"\x00", "\xff", "\x00\xff", "\xff\xff", "\x01", "\x00\x01", "\x01\x00",
		"12345678", "12345678\x00", "123456789", formats.Serial(bytes.Repeat([]byte{7}, 255)),
	}
	pool := poolOf(ca)
	for _, s := range serials {
		d := ca.draft(newParty("leaf", "leaf"))
		d.serial = s
		pool.Certificates = append(pool.Certificates, ca.issue(d).cert)
	}
	tooLong := formats.Serial(bytes.Repeat([]byte{7}, 256))
	for _, s := range serials {
		pool.CRLs = []*CRL{ca.crl(since(1), listed(s, 0), listed("", 0), listed(tooLong, 0))}
		if got := publish(t, epoch, pool).verdicts[0].Revoked; len(got) != 1 || got[0].Serial != s {
			t.Errorf("listing %s revokes %v", s, got)
		}
	}
	var entries [][]byte
	for _, s := range serials {
		entries = append(entries, listed(s, 0))
	}
	pool.CRLs = []*CRL{ca.crl(since(1), entries...)}
	var got []formats.Serial
	for _, r := range publish(t, epoch, pool).verdicts[0].Revoked {
		got = append(got, r.Serial)
	}
	if slices.Sort(serials); !slices.Equal(got, serials) {
		t.Errorf("got %v, want %v", got, serials)
	}
}

func TestScopes(t *testing.T) {
	ca := newRoot("CA")
	const a, b = "http://crl.example/a", "http://crl.example/b"
	inA, plain, sub := ca.leaf(pointAt(a)), ca.leaf(), ca.subCA("Sub").cert
	fresh := func(parts ...[]byte) *CRL { return ca.crl(since(1), parts...) }
	reasons := func(set uint16) []byte { return bitString(primitive+fieldReasons, set) }
	relative := encode(constructed, encode(constructed+1, commonName("Part")))
	absolute := fullName(dirName(seq(encode(tagSet, commonName("ca")), encode(tagSet, commonName(" PART ")))))
	someReasons := ca.leaf(points(seq(fullName(uri(a)), bitString(primitive+1, 0x006))))
	twoPoints := ca.leaf(points(seq(fullName(uri(a)), bitString(primitive+1, 0x006)), seq(fullName(uri(b)), bitString(primitive+1, 0x1f8))))
	unclear := ca.leaf(critical(oidBasicConstraints, []byte("junk")))
	play(t, with(ca), []scene{
		{"own shard", inA, with(fresh(shard(a))), good, nil},
		{"swapped shard", inA, with(fresh(shard(b))), unknown, nil},
		{"own shard stale", inA, with(ca.crl(stale(2), shard(a)), fresh(shard(b))), unknown, codes(GapStaleCRL)},
		{"other shard stale", inA, with(ca.crl(stale(2), shard(b)), fresh(shard(a))), good, codes(GapStaleCRL)},
		{"stale shard under a full CRL", inA, with(ca.crl(stale(2), shard(a)), fresh()), good, nil},
		{"listed on another shard", inA, with(fresh(shard(a)), fresh(shard(b), listed(inA.Serial, 0))), revoked, nil},
		{"no point, shards", plain, with(fresh(shard(a))), unknown, nil},
		{"no point, shard named as the CA", plain, with(fresh(issuingPoint(fullName(dirName(ca.name))))), good, nil},
		{"host in another case", inA, with(fresh(shard("HTTP://CRL.example/a"))), good, nil},
		{"path in another case", inA, with(fresh(shard("http://crl.example/A"))), unknown, nil},
		{"one of several names", inA, with(fresh(issuingPoint(fullName(uri(b), uri(a))))), good, nil},
		{"relative in the certificate", ca.leaf(points(seq(relative))), with(fresh(issuingPoint(absolute))), good, nil},
		{"relative in the CRL", ca.leaf(points(seq(absolute))), with(fresh(issuingPoint(relative))), good, nil},
		{"garbled point, shard", ca.leaf(ext(oidCRLDistributionPoints, uri(a))), with(fresh(shard(a))), unknown, nil},
		{"garbled point, full CRL", ca.leaf(ext(oidCRLDistributionPoints, uri(a))), with(fresh()), good, nil},
		{"user, user CRL", plain, with(fresh(issuingPoint(isTrue(fieldUsers)))), good, nil},
		{"user, CA CRL", plain, with(fresh(issuingPoint(isTrue(fieldCAs)))), unknown, nil},
		{"CA, user CRL", sub, with(fresh(issuingPoint(isTrue(fieldUsers)))), unknown, nil},
		{"CA, CA CRL", sub, with(fresh(issuingPoint(isTrue(fieldCAs)))), good, nil},
		{"CA that may not issue, CA CRL", ca.leaf(isCA(), usage(usageCRLSign)), with(fresh(issuingPoint(isTrue(fieldCAs)))), good, nil},
		{"unclear kind", unclear, with(fresh(issuingPoint(isTrue(fieldUsers))), fresh(issuingPoint(isTrue(fieldCAs)))), unknown, nil},
		{"attribute CRL", plain, with(fresh(issuingPoint(isTrue(fieldAttributes)), listed(plain.Serial, 0))), unknown, codes(GapUnusableCRL, GapNoCRL)},
		{"all reasons in parts", plain, with(fresh(issuingPoint(reasons(0x006))), fresh(issuingPoint(reasons(0x1f8)))), good, nil},
		{"a reason missing", plain, with(fresh(issuingPoint(reasons(0x006))), fresh(issuingPoint(reasons(0x0f8)))), unknown, codes(GapReasonsMissing)},
		{"listed on a part", plain, with(fresh(issuingPoint(reasons(0x006)), listed(plain.Serial, 1))), revoked, codes(GapReasonsMissing)},
		{"point for some reasons", someReasons, with(fresh(shard(a))), unknown, nil},
		{"points for all reasons", twoPoints, with(fresh(shard(a)), fresh(shard(b))), good, nil},
	})
}

func TestScopesAreStable(t *testing.T) {
	ca := newRoot("CA")
	var scopes [][]formats.Scope
	for n, names := range [][][]byte{{uri("a:1"), uri("a:2")}, {uri("a:2"), uri("a:1"), uri("a:2")}} {
		v := publish(t, epoch, poolOf(ca, ca.crl(since(float64(n+1)), number(n), issuingPoint(fullName(names...))), ca.crl(since(5), number(n)))).verdicts[0]
		if scopes = append(scopes, v.Scopes); len(v.Scopes) != 2 || !v.AsOf.Equal(hours(-5)) {
			t.Fatalf("got %v as of %v", v.Scopes, v.AsOf)
		}
	}
	if slices.CompareFunc(scopes[0], scopes[1], compareScopes) != 0 {
		t.Errorf("scopes changed from %v to %v", scopes[0], scopes[1])
	}
}

func TestDeltas(t *testing.T) {
	ca := newRoot("CA")
	c := ca.leaf(pointAt("a:1"))
	final, hold, remove := listed(c.Serial, ReasonKeyCompromise), listed(c.Serial, ReasonHold), listed(c.Serial, reasonRemove)
	base := func(parts ...[]byte) *CRL { return ca.crl(since(5), append(parts, number(10))...) }
	delta := func(parts ...[]byte) *CRL { return ca.crl(since(2), append(parts, number(12), deltaOf(10))...) }
	play(t, with(ca), []scene{
		{"alone", c, with(delta()), unknown, codes(GapDeltaWithoutBase)},
		{"alone, not marked critical", c, with(ca.crl(since(1), number(2), ext(oidDeltaCRLIndicator, integer(1)))), unknown, codes(GapDeltaWithoutBase)},
		{"alone, still revokes", c, with(delta(final)), revoked, codes(GapDeltaWithoutBase)},
		{"on neither", c, with(base(), delta()), good, nil},
		{"on the base", c, with(base(final), delta()), revoked, nil},
		{"on the delta", c, with(base(), delta(final)), revoked, nil},
		{"hold stays", c, with(base(hold), delta()), revoked, nil},
		{"hold removed", c, with(base(hold), delta(remove)), good, nil},
		{"hold removed in the same second", c, with(base(hold), ca.crl(since(5), number(11), deltaOf(10), remove)), good, nil},
		{"hold made final", c, with(base(hold), delta(final)), revoked, nil},
		{"revocation cannot be removed", c, with(base(final), delta(remove)), revoked, nil},
		{"removal of nothing", c, with(base(), delta(remove)), good, nil},
		{"hold set and dropped by deltas", c, with(base(), ca.crl(since(3), number(11), deltaOf(10), hold), delta()), good, nil},
		{"removal dropped by a later delta", c, with(base(hold), ca.crl(since(3), number(11), deltaOf(10), remove), delta()), revoked, nil},
		{"old delta cannot lift a new hold", c, with(delta(remove), ca.crl(since(1), number(13), hold)), revoked, nil},
		{"old stale delta", c, with(ca.crl(stale(2), number(12), deltaOf(10)), ca.crl(since(1), number(13))), good, nil},
		{"base newer than needed", c, with(ca.crl(since(4), number(11)), delta()), good, nil},
		{"base too old", c, with(ca.crl(since(6), number(9)), delta()), unknown, codes(GapDeltaWithoutBase)},
		{"base without a number", c, with(ca.crl(since(6)), delta()), unknown, codes(GapDeltaWithoutBase)},
		{"delta without a number", c, with(base(), ca.crl(since(1), deltaOf(10))), unknown, codes(GapDeltaWithoutBase)},
		{"base of another scope", c, with(base(shard("a:2")), delta(shard("a:1"))), unknown, codes(GapDeltaWithoutBase)},
		{"stale base, fresh delta", c, with(ca.crl(stale(5), number(10)), delta()), good, nil},
		{"fresh base, stale delta", c, with(base(), ca.crl(stale(2), number(12), deltaOf(10))), unknown, codes(GapStaleCRL)},
	})
}

func TestHolds(t *testing.T) {
	ca := newRoot("CA")
	c := ca.leaf(pointAt("a:1"))
	hold, held := listed(c.Serial, ReasonHold), isRevoked(ReasonHold)
	compromises := issuingPoint(bitString(primitive+fieldReasons, 0x006))
	play(t, with(ca), []scene{
		{"lifted by the next CRL", c, with(ca.crl(since(2), hold), ca.crl(since(1))), good, nil},
		{"lifted by number alone", c, with(ca.crl(since(1), number(1), hold), ca.crl(since(1), number(2))), good, nil},
		{"not by an older CRL", c, with(ca.crl(since(1), hold), ca.crl(since(2))), revoked, nil},
		{"not by a twin", c, with(ca.crl(since(1), hold), ca.crl(since(1))), revoked, nil},
		{"not while number and date disagree", c, with(ca.crl(since(2), number(9), hold), ca.crl(since(1), number(1))), byRules(revoked, unknown), nil},
		{"lifted after the count restarts", c, with(ca.crl(stale(2), number(9), hold), ca.crl(since(1), number(1))), good, nil},
		{"set again", c, with(ca.crl(since(3), hold), ca.crl(since(2)), ca.crl(since(1), hold)), revoked, nil},
		{"not by another shard", c, with(ca.crl(since(2), shard("a:1"), hold), ca.crl(since(1), shard("a:2"))), revoked, nil},
		{"not by another reason's CRL", c, with(ca.crl(since(2), hold), ca.crl(since(1), compromises)), revoked, nil},
		{"on a shard, lifted by a full CRL", c, with(ca.crl(since(2), shard("a:1"), hold), ca.crl(since(1))), good, nil},
		{"on a full CRL, then its own shard", c, with(ca.crl(since(2), hold), ca.crl(since(1), shard("a:1"))), byRules(revoked, good), nil},
		{"on a full CRL, not by another shard", c, with(ca.crl(since(2), hold), ca.crl(since(1), shard("a:9"))), revoked, nil},
		{"on a stale shard, not by another", c, with(ca.crl(stale(2), shard("a:1"), hold), ca.crl(since(1), shard("a:9"))), revoked, codes(GapStaleCRL)},
		{"not by a CRL of other reasons", c, with(ca.crl(since(2), hold), ca.crl(since(1), issuingPoint(bitString(primitive+fieldReasons, 2)))), revoked, nil},
		{"two clusters", c, with(ca.crl(since(9), number(300)), ca.crl(since(2), number(90)), ca.crl(since(1), number(301), deltaOf(300))), byRules(unknown, good), byRules(codes(GapDeltaWithoutBase), nil)},
		{"not by the other cluster's delta", c, with(ca.crl(since(9), number(300)), ca.crl(since(3), number(90)), ca.crl(since(2), number(91), deltaOf(90), hold),
			ca.crl(since(1), number(301), deltaOf(300))), byRules(revoked, unknown), byRules(codes(GapDeltaWithoutBase), nil)},
		{"by a shard that once had it", c, with(ca.crl(since(3), hold), ca.crl(since(2), shard("a:1"), hold), ca.crl(since(1), shard("a:1"))), good, nil},
		{"on a CRL, lifted by OCSP", c, with(ca.crl(since(2), hold), ca.says(c, isGood(), since(1))), good, nil},
		{"not by older OCSP", c, with(ca.crl(since(1), hold), ca.says(c, isGood(), since(2))), revoked, nil},
		{"not by OCSP of the same second", c, with(ca.crl(since(1), hold), ca.says(c, isGood(), since(1))), revoked, nil},
		{"not by OCSP older than the delta", c, with(ca.crl(since(3), number(1), hold), ca.says(c, isGood(), since(2)), ca.crl(since(1), number(2), deltaOf(1))), revoked, nil},
		{"not by unknown", c, with(ca.says(c, held, since(2)), ca.says(c, isUnknown(), since(1))), revoked, codes(GapNoCRL)},
		{"in OCSP, lifted by OCSP", c, with(ca.says(c, held, since(2)), ca.says(c, isGood(), since(1))), good, codes(GapNoCRL)},
		{"in OCSP, lifted by stale OCSP", c, with(ca.says(c, held, since(3)), ca.says(c, isGood(), stale(1))), unknown, codes(GapNoCRL, GapStaleOCSP)},
		{"in OCSP, lifted by a full CRL", c, with(ca.says(c, held, since(2)), ca.crl(since(1))), good, nil},
		{"in OCSP, not by a shard", c, with(ca.says(c, held, since(2)), ca.crl(since(1), shard("a:2"))), revoked, nil},
		{"in OCSP, not by a delta alone", c, with(ca.says(c, held, since(2)), ca.crl(since(1), number(2), deltaOf(1))), revoked, codes(GapDeltaWithoutBase)},
		{"revocation is not lifted by OCSP", c, with(ca.crl(since(2), listed(c.Serial, 0)), ca.says(c, isGood(), since(1))), revoked, nil},
		{"revocation is not lifted by a CRL", c, with(ca.says(c, isRevoked(1), stale(2)), ca.crl(since(1))), revoked, nil},
		{"revocation is not turned into a hold", c, with(ca.crl(since(3), listed(c.Serial, 0)), ca.crl(since(2), hold), ca.crl(since(1))), revoked, nil},
	})
}

func TestRepeatedSerials(t *testing.T) {
	ca := newRoot("CA")
	on := func(hour float64, reason uint8) []byte { return listedOn(hours(hour), "\x07", reason) }
	for name, tt := range map[string]struct {
		entries [][]byte
		reason  uint8
		hour    float64 // zero if it is not revoked
	}{
		"earliest date":       {[][]byte{on(-9, 5), on(-8, 4)}, 5, -9},
		"lowest code":         {[][]byte{on(-9, 5), on(-9, 4)}, 4, -9},
		"compromise first":    {[][]byte{on(-9, 0), on(-8, 1)}, 1, -8},
		"final before hold":   {[][]byte{on(-9, 4), on(-8, 6), on(-7, 8)}, 4, -9},
		"hold, removed":       {[][]byte{on(-9, 6), on(-8, 8)}, 0, 0},
		"hold, removed, held": {[][]byte{on(-9, 6), on(-8, 8), on(-7, 6)}, 6, -7},
		"removed at once":     {[][]byte{on(-9, 6), on(-9, 8)}, 6, -9},
		"meaningless codes":   {[][]byte{on(-9, 7), on(-9, 99)}, 0, -9},
	} {
		for range 2 {
			slices.Reverse(tt.entries)
			crl := ca.crl(since(1), tt.entries...)
			var want []Revocation
			if tt.hour != 0 {
				want = []Revocation{{Serial: "\x07", Ground: &Ground{Name: ca.name.Digest(), Reason: tt.reason, Input: crl.Digest()}, date: hours(tt.hour).Unix()}}
			}
			o := publish(t, epoch, poolOf(ca, crl))
			if got := o.verdicts[0].Revoked; !slices.EqualFunc(got, want, sameRevocation) || !o.warned("more than once") {
				t.Errorf("%s: got %v, want %v, with a warning\n%s", name, got, want, o)
			}
		}
	}
}

func TestUnusableCRLs(t *testing.T) {
	ca := newRoot("CA")
	c := ca.leaf(pointAt("a:1"))
	twice := ext(oidReasonCode, encode(tagEnumerated, []byte{1}))
	for name, defect := range map[string][][]byte{
		"critical extension":       {obscure()},
		"critical entry extension": {listed("\x63", 0, obscure())},
		"garbled entry":            {seq(octets(nil))},
		"two reasons":              {listed("\x63", reasonRemove, twice)},
		"garbled scope":            {critical(oidIssuingPoint, []byte("junk"))},
		"contradictory scope":      {issuingPoint(isTrue(fieldUsers), isTrue(fieldCAs))},
		"two scopes":               {issuingPoint(), shard("a:2")},
		"garbled delta indicator":  {ext(oidDeltaCRLIndicator, nil)},
		"foreign entry":            {listed("\x63", 0, entryFor(name("Other")))},
	} {
		bad := ca.crl(since(2), defect...)
		t.Run(name, func(t *testing.T) {
			play(t, with(ca, bad), []scene{
				{"alone", c, nil, unknown, codes(GapUnusableCRL)},
				{"after a sound CRL", c, with(ca.crl(since(3))), unknown, codes(GapUnusableCRL)},
				{"after a sound shard", c, with(ca.crl(since(3), shard("a:1"))), unknown, codes(GapUnusableCRL)},
				{"after a revocation", c, with(ca.crl(since(3), listed(c.Serial, 0))), revoked, codes(GapUnusableCRL)},
				{"after a hold", c, with(ca.crl(since(3), listed(c.Serial, ReasonHold))), revoked, codes(GapUnusableCRL)},
				{"before a sound CRL", c, with(ca.crl(since(1))), good, nil},
			})
		})
	}
	listsIt := ca.crl(since(2), obscure(), listed(c.Serial, 0))
	play(t, with(ca), []scene{
		{"harmless extensions", c, with(ca.crl(since(1), ext(oidPrivate, nil), listed("\x63", 0, ext(oidPrivate, nil)))), good, nil},
		{"unreadable date", c, with(ca.crl(since(1), seq(encode(tagInteger, []byte(c.Serial)), encode(tagUTCTime, []byte("soon"))))), revoked, nil},
		{"another shard", c, with(ca.crl(since(3), shard("a:1")), ca.crl(since(2), shard("a:2"), obscure())), good, codes(GapUnusableCRL)},
		{"a shard after a full CRL", c, with(ca.crl(since(3)), ca.crl(since(2), shard("a:1"), obscure())), unknown, codes(GapUnusableCRL)},
		{"listed after OCSP", c, with(listsIt, ca.says(c, isGood(), since(3))), unknown, codes(GapUnusableCRL)},
		{"listed before OCSP", c, with(listsIt, ca.says(c, isGood(), since(1))), good, codes(GapUnusableCRL)},
	})
}

func TestOneKeySeveralNames(t *testing.T) {
	first, second := newParty("First", "key").selfSigned(), newParty("Second", "key").selfSigned()
	a, b := first.leaf(), second.leaf()
	if a.Serial != b.Serial {
		t.Fatal("the serials must collide")
	}
	respelled := newParty("  fIRST ", "key")
	play(t, with(first, second), []scene{
		{"own name", a, with(first.crl(since(1))), good, codes(GapNoCRL)},
		{"own name, respelled", a, with(respelled.crl(since(1))), good, codes(GapNoCRL)},
		{"other name", b, with(first.crl(since(1))), unknown, codes(GapNoCRL)},
		{"listed under the other", b, with(first.crl(since(1), listed(a.Serial, 0)), second.crl(since(2))), good, nil},
		{"hold under one, newer CRL under the other", b, with(first.crl(since(1)), second.crl(since(2), listed(b.Serial, ReasonHold))), revoked, nil},
		{"OCSP under the other", b, with(first.says(a, isGood(), since(1))), unknown, codes(GapNoCRL, GapNoCRL)},
		{"a name without a certificate", a, with(newParty("Third", "key").crl(since(1))), unknown, codes(GapNoIssuer, GapNoCRL, GapNoCRL)},
	})
}

func TestGapDetailsIgnoreTheClock(t *testing.T) {
	ca := newRoot("CA\x1b[2J\n\u202e")
	c := ca.leaf()
	pool := poolOf(ca, ca.crl(stale(2), shard("a:\x00\r\xff")), ca.crl(stale(2), obscure()), ca.says(c, isGood(), stale(2)))
	now, later := publish(t, epoch, pool).verdicts[0].Gaps, publish(t, hours(999), pool).verdicts[0].Gaps
	if len(now) != 3 || !slices.Equal(now, later) {
		t.Errorf("got %v, then %v", now, later)
	}
}

func sameRevocation(a, b Revocation) bool {
	return a.Serial == b.Serial && a.Name == b.Name && a.Reason == b.Reason && a.Input == b.Input && a.Date().Equal(b.Date())
}
