package pki

import (
	"encoding/hex"
	"strings"
	"testing"
	"unicode"

	"github.com/limelite-pki/limelite/formats"
)

func typedName(tag byte, value string) Name {
	return seq(encode(tagSet, seq(oid(oidCommonName), encode(tag, []byte(value)))))
}

func TestNameDigest(t *testing.T) {
	a, b := commonName("a"), seq(oid(oidOrganization), encode(tagUTF8String, []byte("b")))
	// Names are equal within a class, and differ between classes.
	classes := [][]Name{
		{name("a b"), name(" A \t\r\nB "), typedName(tagPrintableString, "A B"), typedName(tagBMPString, "\x00a\x00 \x00B")},
		{name("ab"), Name("\x30\x81\x0d\x31\x0b\x30\x09\x06\x03\x55\x04\x03\x0c\x02ab")},
		{typedName(tagOctetString, "ab")},
		{name("é"), typedName(tagTeletexString, "\xe9"), typedName(tagUniversalString, "\x00\x00\x00\xe9")},
		{name("É")},
		{name("\xff")}, {name("\xfe")}, {name("\ufffd")},
		{typedName(tagBMPString, "\xd8\x00")}, {typedName(tagBMPString, "a")},
		{seq(encode(tagSet, a, b)), seq(encode(tagSet, b, a))},
		{seq(encode(tagSet, a), encode(tagSet, b))},
		{seq(encode(tagSet, b), encode(tagSet, a))},
		{seq()}, {Name("junk")}, {nil},
	}
	seen := map[formats.Digest]int{}
	for i, class := range classes {
		for _, n := range class {
			if n.Digest() != class[0].Digest() {
				t.Errorf("%x and %x differ", []byte(n), []byte(class[0]))
			}
		}
		if j, ok := seen[class[0].Digest()]; ok {
			t.Errorf("classes %d and %d are equal", j, i)
		}
		seen[class[0].Digest()] = i
	}
}

// These are the examples in docs/spec/client.md.
func TestDigestExamples(t *testing.T) {
	want := formats.Sum(must(hex.DecodeString("3011310f300d06035504030c066f7572206361")))
	if got := typedName(tagPrintableString, " Our  CA").Digest(); got != want {
		t.Errorf("name: got %s, want %s", got, want)
	}
	want = formats.Sum([]byte("\x86\x17http://ca.example/A.crl"))
	if got := PointDigest("HTTP://CA.example/A.crl"); got != want {
		t.Errorf("point: got %s, want %s", got, want)
	}
}

func TestNormalURI(t *testing.T) {
	for in, want := range map[string]string{
		"LDAP://User@Host:1/CN=X?Y": "ldap://User@host:1/CN=X?Y",
		"LDAP:///CN=X":              "ldap:///CN=X",
		"HTTP://Host?Q":             "http://host?Q",
		"URN:X":                     "urn:X",
		"NoScheme":                  "NoScheme",
	} {
		if got := string(normalURI([]byte(in))); got != want {
			t.Errorf("%s: got %s, want %s", in, got, want)
		}
	}
}

func TestNameText(t *testing.T) {
	rdn := func(id, value string) []byte {
		return encode(tagSet, seq(oid(id), encode(tagUTF8String, []byte(value))))
	}
	long := strings.Repeat("x", 200)
	for _, tt := range []struct {
		name        Name
		full, short string
	}{
		{seq(rdn(oidCountry, "PT"), rdn(oidOrganization, "Justiça"), rdn(oidCommonName, "根")), "C=PT, O=Justiça, CN=根", "根"},
		{seq(rdn(oidOrganization, "O"), rdn(oidOrganizationUnit, "U")), "O=O, OU=U", "O"},
		{seq(rdn(oidOrganizationUnit, "U"), rdn(oidCommonName, "")), "OU=U, CN=", "U"},
		{seq(rdn(oidPrivate, "\xff")), "1.2.3.4=#ff", "1.2.3.4=#ff"},
		{name("\x1b\n\u009b\u202e\\"), `CN=\u{1b}\u{a}\u{9b}\u{202e}\\`, `\u{1b}\u{a}\u{9b}\u{202e}\\`},
		{name(long + "y"), "CN=" + long[3:] + "...", long + "..."},
		{seq(), "(empty name)", "(empty name)"},
		{Name("\n"), "(malformed name 0a)", "(malformed name 0a)"},
	} {
		if tt.name.String() != tt.full || tt.name.Short() != tt.short {
			t.Errorf("got %q and %q, want %q and %q", tt.name, tt.name.Short(), tt.full, tt.short)
		}
	}
}

func TestPlainRunesArePrintable(t *testing.T) {
	for r := range rune(unicode.MaxRune + 1) {
		if isPlain(r) && !unicode.IsPrint(r) {
			t.Errorf("%U is not printable", r)
		}
	}
}
