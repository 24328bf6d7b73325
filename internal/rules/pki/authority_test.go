package pki

import (
	"crypto"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/formats"
)

// until certifies the subject up to some hours after the epoch.
func (p *party) until(hour float64, subject *party, extensions ...[]byte) *party {
	d := p.draft(subject, extensions...)
	d.to = hours(hour)
	return p.issue(d)
}

func TestCRLSigners(t *testing.T) {
	root := newRoot("Root")
	ca, sibling := root.subCA("CA"), root.subCA("Sibling")
	c := ca.leaf()
	entry := listed(c.Serial, ReasonKeyCompromise)
	key, signs := newParty("CA", "CRL key"), usage(usageCRLSign)
	refused := codes(GapUnauthorizedSigner, GapNoCRL)

	delegate, separate := ca.certify(key, signs), root.certify(key, signs)
	otherRoot := newRoot("Other root")
	expired := ca.until(-2, key, signs)
	second := ca.certify(newParty("CA", "second CRL key"), signs)
	retired := root.crl(since(1), listedOn(hours(-2), separate.cert.Serial, reasonSuperseded))
	play(t, with(root, ca, sibling), []scene{
		{"right name, unknown key", c, with(key.crl(since(1))), unknown, codes(GapBadSignature, GapNoCRL)},
		{"right key, wrong name", c, with(newParty("Sibling", "CA").crl(since(1))), unknown, codes(GapBadSignature, GapNoCRL)},
		{"another CA's CRL", c, with(sibling.crl(since(1), entry)), unknown, codes(GapNoCRL)},
		{"certified by the issuer", c, with(delegate, key.crl(since(1))), good, nil},
		{"certified by the issuer, listed", c, with(delegate, key.crl(since(1), entry)), revoked, nil},
		{"certified by the parent", c, with(separate, key.crl(since(1))), good, nil},
		{"certified by a sibling", c, with(sibling.certify(key, signs), key.crl(since(1), entry)), unknown, refused},
		{"certified under another root", c, with(otherRoot, otherRoot.certify(key, signs), key.crl(since(1), entry)), unknown, refused},
		{"self-signed namesake", c, with(key.selfSigned(), key.crl(since(1), entry)), unknown, codes(GapNoCRL)},
		{"leaf without keyUsage", c, with(ca.certify(key), key.crl(since(1), entry)), unknown, codes(GapBadSignature, GapNoCRL)},
		{"unknown critical extension", c, with(ca.certify(key, signs, obscure()), key.crl(since(1))), unknown, refused},
		{"signed after expiry", c, with(expired, key.crl(since(1), entry)), unknown, refused},
		{"expired since", c, with(expired, key.crl(since(3))), unknown, codes(GapStaleCRL)},
		{"expired since, listed", c, with(expired, key.crl(since(3), entry)), revoked, codes(GapStaleCRL)},
		{"revoked by the parent", c, with(separate, key.crl(since(1)), root.crl(since(9), listed(separate.cert.Serial, 1))), unknown, codes(GapRevokedSigner, GapNoCRL)},
		{"retired since", c, with(separate, key.crl(since(3)), retired), unknown, codes(GapStaleCRL)},
		{"signed after retirement", c, with(separate, key.crl(since(1), entry), retired), unknown, codes(GapRevokedSigner, GapNoCRL)},
		{"revokes itself", c, with(delegate, key.crl(since(1), listed(delegate.cert.Serial, 1))), unknown, codes(GapRevokedSigner, GapNoCRL)},
		{"lifts its own hold", c, with(delegate, key.crl(since(1)), ca.crl(stale(2), listed(delegate.cert.Serial, ReasonHold))), unknown, codes(GapRevokedSigner, GapStaleCRL)},
		{"revoked, and revokes its successor", c, with(delegate, second, ca.crl(since(3), listed(delegate.cert.Serial, 1)),
			key.crl(since(1), listed(second.cert.Serial, 1)), second.crl(since(2), entry)), revoked, codes(GapRevokedSigner)},
	})

	noCRLs := root.certify(newParty("CA", "CA"), isCA(), usage(usageCertSign))
	play(t, with(root, noCRLs), []scene{
		{"issuer without cRLSign", c, with(ca.crl(since(1))), unknown, refused},
	})
}

func TestKeyRollover(t *testing.T) {
	root := newRoot("Root")
	old, next := root.subCA("CA"), root.certify(newParty("CA", "new key"), isCA())
	newWithOld, oldWithNew := old.certify(next, isCA()), next.certify(old, isCA())
	c, sharded := old.leaf(), old.leaf(pointAt("a:1"))
	entry, hold := listed(c.Serial, 0), listed(c.Serial, ReasonHold)
	perKey := ext(oidMicrosoftCAVersion, integer(1))
	play(t, with(root), []scene{
		{"new with old", c, with(old, newWithOld, next.crl(since(1))), good, nil},
		{"old with new", c, with(next, oldWithNew, next.crl(since(1), entry)), revoked, nil},
		{"taking over", c, with(old, newWithOld, old.crl(stale(2)), next.crl(since(1))), byRules(good, unknown), byRules(nil, codes(GapStaleCRL))},
		{"hold on the old key's fresh list", c, with(old, newWithOld, old.crl(since(2), hold), next.crl(since(1))), revoked, nil},
		{"hold on the old key's last list", c, with(old, newWithOld, old.crl(stale(2), hold), next.crl(since(1))), byRules(good, revoked), byRules(nil, codes(GapStaleCRL))},
		{"a list each, serials collide", c, with(old, newWithOld, old.crl(since(2)), next.crl(since(1), entry)), byRules(revoked, good), nil},
		{"own list is for others", c, with(old, newWithOld, old.crl(since(2), shard("a:1")), next.crl(since(1), entry)), revoked, nil},
		{"own list is for it", sharded, with(old, newWithOld, old.crl(since(2), shard("a:1")), next.crl(since(1), listed(sharded.Serial, 0))), byRules(revoked, good), nil},
		{"own list is for it, and stale", sharded, with(old, newWithOld, old.crl(stale(2), shard("a:1")), next.crl(since(1))), byRules(good, unknown), byRules(nil, codes(GapStaleCRL))},
		{"the other list is for others", c, with(old, newWithOld, next.crl(since(1), shard("a:1"), entry)), byRules(revoked, unknown), nil},
		{"unlinked, the only list", c, with(old, next, next.crl(since(1))), unknown, codes(GapNoCRL)},
		{"unlinked, the only list, serials collide", c, with(old, next, next.crl(since(1), entry)), unknown, codes(GapNoCRL)},
		{"unlinked, serials collide", c, with(old, next, old.crl(since(2)), next.crl(since(1), entry)), good, nil},
		{"unlinked, own list stale", c, with(old, next, old.crl(stale(2)), next.crl(since(1))), unknown, codes(GapStaleCRL)},
		{"a list for each key", c, with(old, newWithOld, next.crl(since(1), perKey)), unknown, codes(GapNoCRL)},
	})
	d, v := publish(t, epoch, poolOf(root, old, next, newWithOld, oldWithNew, next.crl(since(1)))).of(old)
	if scopes := byRules(v.Scopes, v.Borrowed); len(d.Anchors) != 0 || len(scopes) != 1 || scopes[0].Anchored {
		t.Errorf("a signer that the issuer certified needs anchors %v for %v", d.Anchors, v.Scopes)
	}
}

// A publisher that leaves out a CA's CRL must gain nothing from a namesake's.
func TestNamesakesCRLIsNoSubstitute(t *testing.T) {
	root := newRoot("Root")
	ca, namesake := root.subCA("CA"), root.certify(newParty("CA", "other key"), isCA())
	c, theirs := ca.leaf(), namesake.crl(since(1))
	d := Dossier{
		Issuer: ca.key(), Certificates: []*Certificate{ca.cert}, CRLs: []*CRL{theirs},
		Signers: []*Certificate{root.cert, namesake.cert}, Anchors: []formats.Issuer{root.key()},
	}
	if v := Judge(under, epoch, []Dossier{d})[0]; v.answer(c) != unknown || len(v.Rejected) != 1 {
		t.Errorf("got %s, %v", v.answer(c), v.Rejected)
	}
	if o := publish(t, epoch, poolOf(root, ca, namesake, theirs)); !o.warned("neither key has certified the other") {
		t.Errorf("the gap is not explained:\n%s", o)
	}
	if o := publish(t, epoch, poolOf(root, ca, namesake, theirs, ca.crl(since(1)))); o.Warnings != nil {
		t.Errorf("each key has its list, and yet:\n%s", o)
	}
}

func TestIndirectCRLs(t *testing.T) {
	root := newRoot("Root")
	ca, agent := root.subCA("CA"), root.subCA("Agent")
	indirect := issuingPoint(isTrue(fieldIndirect))
	c, silent := ca.leaf(points(seq(crlIssuer(agent.name)))), ca.leaf()
	ours, theirs := entryFor(ca.name), entryFor(agent.name)
	child := ca.subCA("Child")
	impostor := agent.certify(newParty("Agent", "impostor"), usage(usageCRLSign))
	dedicated := ca.certify(newParty("Lists", "lists"), usage(usageCRLSign))
	play(t, with(root, ca, agent), []scene{
		{"named", c, with(agent.crl(since(1), indirect)), good, nil},
		{"named, listed", c, with(agent.crl(since(1), indirect, listed(c.Serial, 0, ours))), revoked, nil},
		{"issuer carries over", c, with(agent.crl(since(1), indirect, listed("\x63", 0, ours), listed(c.Serial, 0))), revoked, nil},
		{"first entries are the signer's", c, with(agent.crl(since(1), indirect, listed(c.Serial, 0), listed("\x63", 0, ours))), good, nil},
		{"issuer changes back", c, with(agent.crl(since(1), indirect, listed("\x63", 0, ours), listed(c.Serial, 0, theirs))), good, nil},
		{"issuer without a directory name", c, with(agent.crl(since(1), indirect, listed(c.Serial, 0, critical(oidCertificateIssuer, seq(uri("a:1")))))), unknown, codes(GapUnusableCRL)},
		{"not marked indirect", c, with(agent.crl(since(1))), unknown, codes(GapNoCRL)},
		{"another point", c, with(agent.crl(since(1), issuingPoint(fullName(uri("a:1")), isTrue(fieldIndirect)))), unknown, nil},
		{"named by another certificate only", silent, with(c, agent.crl(since(1), indirect)), unknown, nil},
		{"never named, cannot vouch", silent, with(agent.crl(since(1), indirect)), unknown, codes(GapNoCRL)},
		{"never named, cannot revoke", silent, with(ca.crl(since(2)), agent.crl(since(1), indirect, listed(silent.Serial, 0, ours))), good, nil},
		{"a child cannot revoke", silent, with(child, ca.crl(since(2)), child.crl(since(1), indirect, listed(silent.Serial, 0, ours))), good, nil},
		{"name minted by a sibling", c, with(impostor, impostor.crl(since(1), indirect, listed(c.Serial, 0, ours))), unknown, codes(GapNoCRL)},
		{"own list does not lift its hold", c, with(ca.crl(since(1)), agent.crl(since(2), indirect, listed(c.Serial, ReasonHold, ours))), revoked, nil},
		{"nor does it for ever", c, with(ca.crl(since(1)), agent.crl(stale(2), indirect, listed(c.Serial, ReasonHold, ours))), byRules(revoked, unknown), codes(GapStaleCRL)},
		{"listed, but another certificate named it", silent, with(c, ca.crl(since(2)), agent.crl(since(1), indirect, listed(silent.Serial, 0, ours))), byRules(revoked, good), nil},
		{"dedicated signer", ca.leaf(points(seq(crlIssuer(dedicated.name)))), with(dedicated, dedicated.crl(since(1), indirect)), good, nil},
		{"dedicated signer, never named", silent, with(dedicated, dedicated.crl(since(1), indirect)), unknown, codes(GapUnauthorizedSigner, GapNoCRL)},
		{"the parent", ca.leaf(points(seq(crlIssuer(root.name)))), with(root.crl(since(1), indirect)), good, nil},
	})

	t.Run("the naming outlasts the leaf", func(t *testing.T) {
		first := publish(t, epoch, poolOf(root, ca, agent, c, agent.crl(since(2), indirect)))
		pool := poolOf(agent.crl(since(1), indirect, listed(c.Serial, 0, ours)))
		pool.Kept = first.Dossiers
		if _, v := publish(t, epoch, pool).of(ca); v.answer(c) != revoked {
			t.Errorf("got %s", v.answer(c))
		}
	})
}

func TestAnchors(t *testing.T) {
	root, bystander := newRoot("Root"), newRoot("Bystander")
	middle := root.subCA("Middle")
	ca, signer := middle.subCA("CA"), middle.certify(newParty("CA", "CRL key"), usage(usageCRLSign))
	c := ca.leaf()
	o := publish(t, epoch, poolOf(root, bystander, middle, ca, signer, signer.crl(since(1), listed(c.Serial, 0)), root.crl(since(1))))
	d, v := o.of(ca)
	if !slices.Equal(d.Anchors, []formats.Issuer{root.key()}) || len(d.Signers) != 3 || !v.Scopes[0].Anchored {
		t.Fatalf("got anchors %v, %d signers, scopes %v", d.Anchors, len(d.Signers), v.Scopes)
	}
	if d, v := o.of(root); d.Anchors != nil || d.Signers != nil || v.Scopes[0].Anchored {
		t.Errorf("the root needs anchors %v", d.Anchors)
	}
	for _, anchors := range [][]formats.Issuer{nil, {bystander.key()}, {ca.key()}, {signer.key()}} {
		d := d
		d.Anchors = anchors
		if v := Judge(under, epoch, []Dossier{d})[0]; v.answer(c) != unknown || len(v.Rejected) != 1 {
			t.Errorf("with anchors %v: got %s, %v", anchors, v.answer(c), v.Rejected)
		}
	}
	for _, link := range []*party{signer, middle} {
		parent := map[*party]*party{signer: middle, middle: root}[link]
		other := Dossier{Issuer: parent.key(), Certificates: []*Certificate{parent.cert}, CRLs: []*CRL{parent.crl(since(1), listed(link.cert.Serial, 0))}}
		if v := Judge(under, epoch, []Dossier{d, other})[0]; len(v.Rejected) != 1 || v.Rejected[0].Code != GapRevokedSigner || v.Revoked != nil {
			t.Errorf("with %s revoked: %+v", link.name, v)
		}
	}
	d.CRLs = append(d.CRLs, ca.crl(since(0.5), listed(c.Serial, 0)))
	if kept := Retain(under, epoch, d, History{}).Dossier; kept.Signers != nil || kept.Anchors != nil || len(kept.CRLs) != 1 {
		t.Errorf("Retain keeps %d signers and anchors %v", len(kept.Signers), kept.Anchors)
	}
}

func TestJudgeTrustsNothing(t *testing.T) {
	ca, other := newRoot("CA"), newParty("CA", "other key").selfSigned()
	c := ca.leaf()
	minted := newParty("CA", "minted")
	d := Dossier{
		Issuer:       ca.key(),
		Certificates: []*Certificate{ca.cert, other.cert},
		Signers:      []*Certificate{other.certify(minted, usage(usageCRLSign), forOCSP()).cert},
		Anchors:      []formats.Issuer{other.key()},
		CRLs:         []*CRL{other.crl(since(1)), minted.crl(since(1)), ca.crl(period{hours(1), hours(2)})},
		Responses: []*Response{
			other.says(c, isGood(), since(1)),
			minted.reply(reply{singles: [][]byte{ca.single(c.Serial, isGood(), since(1))}}),
			must(ParseResponse(seq(encode(tagEnumerated, []byte{3})))),
		},
	}
	if v := Judge(under, epoch, []Dossier{d})[0]; v.answer(c) != unknown || len(v.Rejected) != 7 {
		t.Errorf("got %s, %v", v.answer(c), v.Rejected)
	}
	if v := Judge(under, epoch, []Dossier{{Issuer: ca.key(), CRLs: []*CRL{ca.crl(since(1))}}})[0]; v.answer(c) != unknown || v.Gaps[0].Code != GapNoIssuer {
		t.Errorf("without a certificate: %+v", v)
	}
}

func TestResponses(t *testing.T) {
	root := newRoot("Root")
	ca := root.subCA("CA")
	c, neighbor := ca.leaf(), ca.leaf()
	key := newParty("Responder", "responder")
	responder := ca.certify(key, forOCSP())
	fine, gone := ca.single(c.Serial, isGood(), since(1)), ca.single(c.Serial, isRevoked(1), since(1))
	one := func(single []byte) [][]byte { return [][]byte{single} }
	future := ca.draft(key, forOCSP())
	future.from = hours(1)
	noCRL, refused := codes(GapNoCRL), codes(GapUnauthorizedSigner, GapNoCRL)
	tampered := slices.Clone(ca.respond(fine).Raw)
	tampered[len(tampered)-len(ca.cert.Raw)-20] ^= 1
	resigns := responder.respond(ca.single(responder.cert.Serial, isRevoked(1), since(2)))
	play(t, with(root, ca), []scene{
		{"good", c, with(ca.respond(fine)), good, noCRL},
		{"revoked", c, with(ca.respond(gone)), revoked, noCRL},
		{"by name", c, with(ca.reply(reply{singles: one(fine), byName: true})), good, noCRL},
		{"about another certificate", neighbor, with(ca.respond(fine)), unknown, noCRL},
		{"about another issuer", c, with(ca.respond(root.single(c.Serial, isGood(), since(1)))), unknown, refused},
		{"about nobody", c, with(ca.respond(key.single(c.Serial, isGood(), since(1)))), unknown, codes(GapNoIssuer, GapNoCRL)},
		{"tampered", c, with(must(ParseResponse(tampered))), unknown, codes(GapBadSignature, GapNoCRL)},
		{"unknown", c, with(ca.says(c, isUnknown(), since(1))), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"unknown for the neighbor alone", c, with(ca.respond(ca.single(neighbor.Serial, isUnknown(), since(1)), fine)), good, codes(GapNoCRL, GapOCSPUnknown)},
		{"unknown under a CRL", c, with(ca.says(c, isUnknown(), since(1)), ca.crl(since(2))), good, nil},
		{"unknown after good", c, with(ca.says(c, isGood(), since(2)), ca.says(c, isUnknown(), stale(1))), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"unknown beside good", c, with(ca.respond(fine), ca.says(c, isUnknown(), since(1))), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"good after unknown", c, with(ca.respond(fine), ca.says(c, isUnknown(), since(2))), good, noCRL},
		{"both in one response", c, with(ca.respond(fine, gone)), revoked, noCRL},
		{"revoked as removeFromCRL", c, with(ca.says(c, isRevoked(reasonRemove), since(1))), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"stale", c, with(ca.says(c, isGood(), stale(1))), unknown, codes(GapNoCRL, GapStaleOCSP)},
		{"stale still revokes", c, with(ca.says(c, isRevoked(0), stale(1))), revoked, noCRL},
		{"no nextUpdate", c, with(ca.says(c, isGood(), period{from: hours(-1)})), good, noCRL},
		{"no nextUpdate, old", c, with(ca.says(c, isGood(), period{from: hours(-1).Add(-DefaultLife)})), unknown, codes(GapNoCRL, GapStaleOCSP)},
		{"future", c, with(ca.says(c, isGood(), since(-1))), unknown, codes(GapFutureInput, GapNoCRL)},
		{"error status", c, with(must(ParseResponse(seq(encode(tagEnumerated, []byte{6}), []byte("junk"))))), unknown, codes(GapOCSPError, GapNoCRL)},
		{"critical extension", c, with(ca.reply(reply{singles: one(fine), extensions: one(obscure())})), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"critical single extension", c, with(ca.respond(ca.single(c.Serial, isGood(), since(1), obscure()))), unknown, codes(GapNoCRL, GapOCSPUnknown)},
		{"critical nonce", c, with(ca.reply(reply{singles: one(fine), extensions: one(critical(oidOCSPNonce, nil))})), good, noCRL},
		{"SHA-512 CertID", c, with(ca.respond(ca.singleWith(crypto.SHA512, arcNISTHash+"\x03", c.Serial, isGood(), since(1)))), good, noCRL},
		{"SHA3-256 CertID", c, with(ca.respond(ca.singleWith(crypto.SHA3_256, arcNISTHash+"\x08", c.Serial, isGood(), since(1)))), good, noCRL},
		{"unknown CertID hash", c, with(ca.respond(ca.singleWith(crypto.SHA1, oidPrivate, c.Serial, isGood(), since(1)))), unknown, codes(GapNoIssuer, GapNoCRL)},

		{"delegated", c, with(responder.respond(fine)), good, noCRL},
		{"delegated, not first of those attached", c, with(key.reply(reply{singles: one(fine), attached: []*Certificate{root.cert, ca.cert, responder.cert}})), good, noCRL},
		{"delegated, certificate in the pool", c, with(responder, key.reply(reply{singles: one(fine), byName: true})), good, noCRL},
		{"delegated, certificate missing", c, with(key.reply(reply{singles: one(fine)})), unknown, refused},
		{"any leaf", c, with(ca.certify(key).respond(gone)), unknown, refused},
		{"any purpose", c, with(ca.certify(key, ext(oidExtendedKeyUsage, seq(oid(oidExtendedKeyUsage+"\x00")))).respond(fine)), unknown, refused},
		{"the parent's responder", c, with(root.certify(key, forOCSP()).respond(fine)), unknown, refused},
		{"a forged responder", c, with(newParty("CA", "forger").certify(key, forOCSP()).respond(fine)), unknown, refused},
		{"not yet valid", c, with(ca.issue(future).respond(fine)), unknown, refused},
		{"signed after expiry", c, with(ca.until(-2, key, forOCSP()).respond(gone)), unknown, refused},
		{"expired since", c, with(ca.until(-0.5, key, forOCSP()).respond(fine)), unknown, codes(GapNoCRL, GapStaleOCSP)},
		{"expired since, revoked", c, with(ca.until(-0.5, key, forOCSP()).respond(gone)), revoked, noCRL},
		{"revoked responder", c, with(responder.respond(fine), ca.crl(stale(2), listed(responder.cert.Serial, 1))), unknown, codes(GapRevokedSigner, GapStaleCRL)},
		{"responder revokes itself", responder.cert, with(resigns), revoked, noCRL},
		{"and is heard no more", c, with(resigns, responder.respond(fine)), unknown, codes(GapRevokedSigner, GapNoCRL)},
	})

	t.Run("one response for two issuers", func(t *testing.T) {
		other := root.subCA("Other")
		d, e := other.leaf(), root.leaf()
		r := key.reply(reply{
			singles:  [][]byte{fine, other.single(d.Serial, isRevoked(0), since(3)), root.single(e.Serial, isGood(), since(1))},
			attached: []*Certificate{responder.cert, other.certify(key, forOCSP()).cert},
		})
		o := publish(t, epoch, poolOf(root, ca, other, c, d, e, r))
		if got := []string{o.answer(c), o.answer(d), o.answer(e)}; !slices.Equal(got, []string{good, revoked, unknown}) || o.Rejected != nil {
			t.Errorf("got %v\n%s", got, o)
		}
		if _, v := o.of(other); !v.AsOf.Equal(hours(-3)) {
			t.Errorf("as of %v", v.AsOf)
		}
	})
}
