package pki

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
)

func TestIssuers(t *testing.T) {
	ca, namesake := newRoot("CA"), newParty("CA", "other key").selfSigned()
	orphan := newRoot("Absent").subCA("Orphan")
	expired := ca.until(-9, newParty("Expired", "Expired"), isCA())
	v1 := newParty("Old", "Old")
	v1 = v1.certify(v1)
	v1Leaf := ca.certify(newParty("CA", "not the CA's key"))
	notCA, noCertSign := ca.certify(newParty("Leaf", "Leaf"), usage(usageCertSign)), ca.certify(newParty("Lists", "Lists"), isCA(), usage(usageCRLSign))
	play(t, nil, []scene{
		{"root", ca.leaf(), with(ca, namesake, ca.crl(since(1))), good, nil},
		{"its issuer is absent", orphan.leaf(), with(orphan, orphan.crl(since(1))), good, nil},
		{"expired", expired.leaf(), with(expired, expired.crl(since(1))), good, nil},
		{"version 1 root", v1.leaf(), with(v1, v1.crl(since(1))), good, nil},
		{"version 1, not self-signed", v1Leaf.leaf(), with(ca, v1Leaf), unknown, codes(GapBadSignature)},
		{"absent", ca.leaf(), nil, unknown, codes(GapNoIssuer)},
		{"forged", namesake.leaf(), with(ca, ca.crl(since(1))), unknown, codes(GapBadSignature)},
		{"not a CA", notCA.leaf(), with(ca, notCA), unknown, codes(GapNoIssuer)},
		{"without keyCertSign", noCertSign.leaf(), with(ca, noCertSign), unknown, codes(GapNoIssuer)},
		{"wrong key identifier", ca.leaf(byKey("?")), with(ca, ca.crl(since(1))), good, nil},
	})

	forged := namesake.leaf()
	o := publish(t, epoch, poolOf(ca, expired, forged))
	if len(o.Issued[ca.key()]) != 2 || o.Rejected[0].Input != forged.Digest() || !slices.Equal(o.Rejected[0].Issuers, []formats.Issuer{ca.key()}) {
		t.Errorf("issued %v, rejected %v", o.Issued, o.Rejected)
	}
}

func TestForgedCA(t *testing.T) {
	root, forger := newParty("Root", "Root").selfSigned(keyID("root")), newParty("Root", "forger")
	key := newParty("CA", "CA")
	forged := forger.certify(key, isCA(), byKey("root"))
	c, crl := key.leaf(), key.crl(since(1))
	play(t, with(root, crl), []scene{
		{"of a key with another identifier", c, with(forger.certify(key, isCA(), byKey("other"))), good, nil},
		{"without an identifier", c, with(forger.certify(key, isCA())), good, nil},
		{"beside a true certificate", c, with(forged, root.certify(key, isCA(), byKey("root"))), good, codes(GapBadSignature)},
	})

	o := publish(t, epoch, poolOf(root, forged, c, crl))
	blamed := func(r Rejection) bool { return r.Input == forged.Digest() && r.Code == GapBadSignature }
	if o.answer(c) != unknown || len(o.Dossiers) != 1 || !slices.ContainsFunc(o.Rejected, blamed) {
		t.Errorf("got %s\n%s", o.answer(c), o)
	}

	later := poolOf(root, c)
	later.Kept = publish(t, epoch, poolOf(forged, key.crl(since(1), listed(c.Serial, 0)))).Dossiers
	if o := publish(t, epoch, later); o.answer(c) != revoked {
		t.Errorf("a kept issuer has lost its history:\n%s", o)
	}
}

func TestIssuerThatIsNoCA(t *testing.T) {
	root := newRoot("Root")
	for cause, extensions := range map[string][][]byte{
		"lacks CA:TRUE":     {keyID("a")},
		"lacks keyCertSign": {isCA(), usage(usageCRLSign)},
	} {
		ca := root.certify(newParty("CA", "CA"), extensions...)
		o := publish(t, epoch, poolOf(root, ca, ca.leaf(), ca.crl(since(1))))
		if len(o.Rejected) != 2 || slices.ContainsFunc(o.Rejected, func(r Rejection) bool {
			return r.Code != GapNoIssuer || !strings.Contains(r.Err.Error(), cause)
		}) {
			t.Errorf("want two rejections with %q:\n%s", cause, o)
		}
	}
}

func TestRoots(t *testing.T) {
	root, idle, outsider := newRoot("Root"), newRoot("Idle"), newRoot("Outsider")
	ca, stray := root.subCA("CA"), outsider.subCA("Stray")
	signer := root.certify(newParty("CA", "CRL key"), usage(usageCRLSign))
	c, d := ca.leaf(), stray.leaf()
	pool := poolOf(ca, c, signer, signer.crl(since(1)), outsider, stray, d, stray.crl(since(1)), stray.says(d, isGood(), since(1)))
	o := publish(t, epoch, pool, root.cert, idle.cert)
	if o.answer(c) != good || o.answer(d) != unknown || len(o.Dossiers) != 2 || len(o.Rejected) != 5 {
		t.Fatalf("got %s and %s\n%s", o.answer(c), o.answer(d), o)
	}
	for _, r := range o.Rejected {
		if r.Code != GapUntrustedIssuer {
			t.Errorf("got %v", r)
		}
	}
	if dossier, _ := o.of(ca); !slices.Equal(dossier.Anchors, []formats.Issuer{root.key()}) {
		t.Errorf("got anchors %v", dossier.Anchors)
	}
	if o := publish(t, epoch, poolOf(ca, c), root.cert); len(o.Dossiers) != 1 || len(o.Issued) != 1 || o.Rejected != nil {
		t.Errorf("a root that only ends a chain is an issuer:\n%s", o)
	}
}

func TestCrossCertificatesInACircle(t *testing.T) {
	a, b := newParty("A", "A"), newParty("B", "B")
	signer := b.certify(newParty("A", "CRL key"), usage(usageCRLSign))
	play(t, with(b.certify(a, isCA()), a.certify(b, isCA()), signer, signer.crl(since(1))), []scene{
		{"no top", a.leaf(), nil, unknown, codes(GapUnauthorizedSigner, GapNoCRL)},
		{"self-signed too", a.leaf(), with(b.selfSigned()), good, nil},
	})
}

func TestWarnings(t *testing.T) {
	ca := newRoot("CA")
	for text, crl := range map[string]*CRL{
		"without a nextUpdate": ca.crl(period{from: epoch}),
		"unusable":             ca.crl(since(1), obscure()),
		"announces delta CRLs": ca.crl(since(1), ext(oidFreshestCRL, seq(seq(fullName(uri("a:1")))))),
	} {
		if o := publish(t, epoch, poolOf(ca, crl)); len(o.Warnings) != 1 || !o.warned(text) || o.Warnings[0].Input != crl.Digest() {
			t.Errorf("got %v, want %q", o.Warnings, text)
		}
	}
}

func TestManualListsEveryCode(t *testing.T) {
	manual := string(must(os.ReadFile("../../../docs/reference/inputs.md")))
	declarations := strings.Split(string(must(os.ReadFile("gaps.go"))), `formats.GapCode = "`)[1:]
	if len(declarations) == 0 {
		t.Fatal("found no codes")
	}
	for _, rest := range declarations {
		code, _, _ := strings.Cut(rest, `"`)
		remedy := Remedy(formats.GapCode(code))
		if remedy == "" || !strings.Contains(manual, "| `"+code+"` |") || !strings.Contains(manual, remedy) {
			t.Errorf("the manual lacks %s or its remedy %q", code, remedy)
		}
	}
}
