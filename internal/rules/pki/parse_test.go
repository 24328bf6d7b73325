package pki

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// TestAgainstTheStandardLibrary reads what other code wrote.
func TestAgainstTheStandardLibrary(t *testing.T) {
	pace.Long(t)
	cryptotest.SetGlobalRandom(t, 1)
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	for alg, key := range map[x509.SignatureAlgorithm]crypto.Signer{
		x509.SHA256WithRSA: rsaKey, x509.SHA384WithRSA: rsaKey, x509.SHA512WithRSA: rsaKey,
		x509.SHA256WithRSAPSS: rsaKey, x509.SHA384WithRSAPSS: rsaKey, x509.SHA512WithRSAPSS: rsaKey,
		x509.ECDSAWithSHA256: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		x509.ECDSAWithSHA384: must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		x509.ECDSAWithSHA512: must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)),
	} {
		t.Run(alg.String(), func(t *testing.T) {
			template := &x509.Certificate{
				SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "CA"}, NotBefore: hours(-9), NotAfter: hours(9),
				IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign, SignatureAlgorithm: alg,
			}
			ca := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
			template = &x509.Certificate{
				SerialNumber: big.NewInt(128), NotBefore: hours(-9), NotAfter: time.Date(2050, 1, 1, 0, 0, 0, 0, time.UTC), SignatureAlgorithm: alg,
				CRLDistributionPoints: []string{"http://crl.example/1"}, OCSPServer: []string{"http://ocsp.example"}, IssuingCertificateURL: []string{"a:1"},
			}
			leaf := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, ca, rsaKey.Public(), key))))
			crl := must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
				Number: big.NewInt(1), ThisUpdate: hours(-1), NextUpdate: hours(1), SignatureAlgorithm: alg,
				RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: big.NewInt(128), RevocationTime: hours(-2), ReasonCode: 9}},
			}, ca, key))
			response := must(ocsp.CreateResponse(ca, ca, ocsp.Response{SerialNumber: big.NewInt(5), ThisUpdate: hours(-1), NextUpdate: hours(1)}, key))

			c, issuer := must(ParseCertificate(leaf.Raw)), must(ParseCertificate(ca.Raw))
			if c.Serial != "\x00\x80" || !c.NotBefore.Equal(leaf.NotBefore) || !c.NotAfter.Equal(leaf.NotAfter) || !bytes.Equal(c.SPKI, leaf.RawSubjectPublicKeyInfo) ||
				!slices.Equal(c.CRLURLs(), leaf.CRLDistributionPoints) || !slices.Equal(c.OCSPURLs(), leaf.OCSPServer) || c.IsCA {
				t.Errorf("misread: %+v", c)
			}
			if tbs := must(ParseTBSCertificate(leaf.RawTBSCertificate)); tbs.Serial != c.Serial || tbs.CheckSignatureFrom(under, issuer.SPKI) == nil {
				t.Errorf("misread the signed part: %+v", tbs)
			}
			if !bytes.Equal(NewRequest(c, issuer), must(ocsp.CreateRequest(leaf, ca, nil))) {
				t.Errorf("the OCSP requests differ")
			}
			want := []Revocation{{Serial: c.Serial, Ground: &Ground{Name: c.Issuer.Digest(), Reason: 9, Input: formats.Sum(crl)}, date: hours(-2).Unix()}}
			o := publish(t, epoch, poolOf(issuer, c, must(ParseCRL(crl))))
			if o.answer(c) != revoked || !slices.EqualFunc(o.verdicts[0].Revoked, want, sameRevocation) || o.Warnings != nil {
				t.Errorf("got %v\n%s", o.verdicts[0].Revoked, o)
			}
			if err := must(ParseResponse(response)).verify(issuer.SPKI); err != nil {
				t.Error(err)
			}
			if c.CheckSignatureFrom(under, newRoot("Other").spki) == nil {
				t.Error("a signature that verified once verifies under any key")
			}
			crl[len(crl)-1] ^= 1
			if must(ParseCRL(bytes.Clone(crl))).CheckSignatureFrom(issuer.SPKI) == nil {
				t.Error("a bad signature verifies")
			}
		})
	}
}

func TestOldAndOddSignatures(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	key := must(rsa.GenerateKey(rand.Reader, 1024))
	// This key lacks its parameters and the sign byte of its modulus.
	spki := seq(seq(oid(oidRSA)), encode(tagBitString, []byte{0}, seq(encode(tagInteger, key.N.Bytes()), integer(key.E))))
	signer := func(hash crypto.Hash, opts crypto.SignerOpts, algorithm ...[]byte) *party {
		return &party{name: name("CA"), spki: spki, algorithm: seq(algorithm...), sign: func(message []byte) []byte {
			return must(key.Sign(rand.Reader, sum(hash, message), opts))
		}}
	}
	pss := func(hash crypto.Hash, id, maskID string) *party {
		params := seq(encode(constructed, seq(oid(id))), encode(constructed+1, seq(oid(oidMGF1), seq(oid(maskID)))), encode(constructed+2, integer(7)))
		return signer(hash, &rsa.PSSOptions{Hash: hash, SaltLength: 7}, oid(oidRSAPSS), params)
	}
	const sha256 = arcNISTHash + "\x01"
	ca, sha1, md5 := signer(crypto.SHA256, crypto.SHA256, oid(oidRSAWithSHA256)).selfSigned(),
		signer(crypto.SHA1, crypto.SHA1, oid(oidRSAWithSHA1)), signer(crypto.MD5, crypto.MD5, oid(oidRSAWithMD5))
	c := ca.leaf()
	refused := codes(GapUnsupportedAlgorithm, GapNoCRL)
	play(t, with(ca), []scene{
		{"SHA-1", c, with(sha1.crl(since(1))), good, nil},
		{"MD5 CRL", c, with(md5.crl(since(1), listed(c.Serial, 0))), unknown, refused},
		{"MD5 response", c, with(md5.says(c, isGood(), since(1))), unknown, refused},
		{"MD5 certificate", md5.leaf(), with(ca.crl(since(1))), unknown, codes(GapUnsupportedAlgorithm)},
		{"PSS with any salt", c, with(pss(crypto.SHA256, sha256, sha256).crl(since(1))), good, nil},
		{"PSS with defaults", c, with(signer(crypto.SHA1, &rsa.PSSOptions{Hash: crypto.SHA1, SaltLength: 20}, oid(oidRSAPSS), seq()).crl(since(1))), good, nil},
		{"PSS with two hashes", c, with(pss(crypto.SHA256, sha256, oidSHA1).crl(since(1))), unknown, byRules(refused, codes(GapBadSignature, GapNoCRL))},
		{"PSS with MD5", c, with(pss(crypto.MD5, oidMD5, oidMD5).crl(since(1))), unknown, refused},
		{"the wrong kind of key", c, with(signer(crypto.SHA256, crypto.SHA256, oid(oidECDSAWithSHA256)).crl(since(1))), unknown, codes(GapBadSignature, GapNoCRL)},
	})
	play(t, nil, []scene{{"a root that signed itself with MD5", c, with(md5.certify(md5), ca.crl(since(1))), good, nil}})
	for _, in := range with(sha1.leaf(), sha1.crl(since(1)), sha1.says(c, isGood(), since(1))) {
		if o := publish(t, epoch, poolOf(ca, in)); !o.warned("SHA-1") {
			t.Errorf("no warning for a %T", in)
		}
	}
}

func TestLenientCertificates(t *testing.T) {
	ca := newRoot("CA")
	for name, change := range map[string]func(*draft){
		"negative serial":    func(d *draft) { d.serial = "\x80\x01" },
		"padded serial":      func(d *draft) { d.serial = "\x00\x00\x01" },
		"garbled subject":    func(d *draft) { d.subject.name = seq([]byte("junk")) },
		"garbled key":        func(d *draft) { d.subject.spki = seq() },
		"garbled extension":  func(d *draft) { d.extensions = [][]byte{ext(arcExtension+"\x11", []byte("junk"))} },
		"garbled list":       func(d *draft) { d.extensions = [][]byte{[]byte("junk")} },
		"repeated extension": func(d *draft) { d.extensions = [][]byte{pointAt("a:1"), pointAt("a:1")} },
		"CA and not CA":      func(d *draft) { d.extensions = [][]byte{ext(oidBasicConstraints, seq()), isCA()} },
	} {
		d := ca.draft(newParty("leaf", "leaf"))
		change(&d)
		der := ca.issueDER(d)
		if _, err := x509.ParseCertificate(der); err == nil {
			t.Errorf("%s: crypto/x509 takes it, so it shows nothing", name)
		}
		c, err := ParseCertificate(der)
		if err != nil || c.Serial != d.serial || !c.NotAfter.Equal(d.to) || c.IsCA || c.CheckSignatureFrom(under, ca.spki) != nil {
			t.Errorf("%s: got %+v, %v", name, c, err)
		}
	}
	for size, ok := range map[int]bool{0: false, 255: true, 256: false} {
		d := ca.draft(ca)
		d.serial = formats.Serial(strings.Repeat("\x01", size))
		if _, err := ParseCertificate(ca.issueDER(d)); (err == nil) != ok {
			t.Errorf("serial of %d bytes: %v", size, err)
		}
	}
}

func sctList(scts ...[]byte) []byte {
	prefixed := func(b []byte) []byte { return append([]byte{byte(len(b) >> 8), byte(len(b))}, b...) }
	var list []byte
	for _, sct := range scts {
		list = append(list, prefixed(sct)...)
	}
	return ext(oidSCTList, octets(prefixed(list)))
}

func TestSCTs(t *testing.T) {
	sct := func(version, log byte) []byte {
		return slices.Concat([]byte{version}, bytes.Repeat([]byte{log}, 32), []byte{0, 0, 0, 0, 0, 0, 1, log}, []byte("rest"))
	}
	got := newRoot("CA").leaf(sctList(sct(0, 1), sct(1, 2), sct(0, 3)[:40], sct(0, 4))).SCTs
	want := []SCT{{[32]byte(bytes.Repeat([]byte{1}, 32)), 257}, {[32]byte(bytes.Repeat([]byte{4}, 32)), 260}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTimes(t *testing.T) {
	for _, tt := range []struct {
		tag        byte
		text, want string
	}{
		{tagUTCTime, "491231235959Z", "2049-12-31T23:59:59Z"},
		{tagUTCTime, "500101000000Z", "1950-01-01T00:00:00Z"},
		{tagUTCTime, "2402291200Z", "2024-02-29T12:00:00Z"},
		{tagUTCTime, "240229120000+0130", "2024-02-29T10:30:00Z"},
		{tagGeneralizedTime, "99991231235959Z", "9999-12-31T23:59:59Z"},
		{tagGeneralizedTime, "20240229120000.25Z", "2024-02-29T12:00:00Z"},
		{tagGeneralizedTime, "20240229120000", ""},
		{tagGeneralizedTime, "20230229120000Z", ""},
		{tagGeneralizedTime, "20241301120000Z", ""},
		{tagGeneralizedTime, "20240101126000Z", ""},
		{tagOctetString, "20240229120000Z", ""},
		{tagUTCTime, "", ""},
	} {
		if got, ok := parseTime(tt.tag, []byte(tt.text)); ok != (tt.want != "") || ok && stamp(got) != tt.want {
			t.Errorf("%q: got %v, %t", tt.text, got, ok)
		}
	}
}

func TestDamagedAndOversizedInputs(t *testing.T) {
	ca := newRoot("CA")
	for _, tt := range []struct {
		der   []byte
		limit int
		parse func([]byte) error
	}{
		{ca.cert.Raw, MaxCertificateSize, func(der []byte) error { _, err := ParseCertificate(der); return err }},
		{ca.crl(since(1), listed("\x01", 1)).DER(), MaxCRLSize, func(der []byte) error { _, err := ParseCRL(der); return err }},
		{ca.respond(ca.single("\x01", isGood(), since(1))).Raw, MaxResponseSize, func(der []byte) error { _, err := ParseResponse(der); return err }},
	} {
		for n := range tt.der {
			if tt.parse(tt.der[:n]) == nil {
				t.Errorf("the first %d bytes of %x parse", n, tt.der)
			}
		}
		if tt.parse(append(slices.Clip(tt.der), 0)) == nil {
			t.Errorf("%x parses with a byte after it", tt.der)
		}
		// The pages of this slice are never touched.
		if err := tt.parse(make([]byte, tt.limit+1)); err == nil || !strings.Contains(err.Error(), fmt.Sprint("limit of ", tt.limit)) {
			t.Errorf("got %v", err)
		}
	}
}

func TestShardURLs(t *testing.T) {
	ca := newRoot("CA")
	crl := ca.crl(since(1), shard("http://crl.example/a"), ext(oidFreshestCRL, seq(seq(fullName(uri("a:delta"))))))
	if !crl.BelongsAt("http://CRL.example/a") || crl.BelongsAt("http://crl.example/b") || !ca.crl(since(1)).BelongsAt("a:1") {
		t.Error("BelongsAt is wrong")
	}
	if !slices.Equal(crl.URLs(), []string{"http://crl.example/a"}) || !slices.Equal(crl.DeltaURLs(), []string{"a:delta"}) {
		t.Errorf("got %v and %v", crl.URLs(), crl.DeltaURLs())
	}
}
