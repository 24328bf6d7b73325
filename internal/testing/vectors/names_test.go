package vectors

import (
	"encoding/asn1"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// der returns one element, whose content is under 128 bytes.
func der(tag byte, content ...[]byte) []byte {
	joined := slices.Concat(content...)
	return append([]byte{tag, byte(len(joined))}, joined...)
}

func sequence(content ...[]byte) []byte { return der(0x30, content...) }
func set(content ...[]byte) []byte      { return der(0x31, content...) }

// The last arcs of two attribute types under 2.5.4.
const (
	commonName   = 3
	organization = 10
)

func attribute(arc, tag byte, value string) []byte {
	return sequence(der(asn1.TagOID, []byte{0x55, 4, arc}), der(tag, []byte(value)))
}

// cn returns a name that has only a common name.
func cn(tag byte, value string) []byte { return sequence(set(attribute(commonName, tag, value))) }

type nameVector struct {
	About  string         `json:"about"`
	Name   hexBytes       `json:"name"`
	Normal hexBytes       `json:"normal_form"`
	Digest formats.Digest `json:"digest"`
}

func names(t *testing.T) (all []nameVector) {
	const utf8, printable = asn1.TagUTF8String, asn1.TagPrintableString
	add := func(about string, name, normal []byte) {
		digest := pki.Name(name).Digest()
		if digest != formats.Sum(normal) {
			t.Errorf("%s: the digest of the name %x is not that of %x", about, name, normal)
		}
		all = append(all, nameVector{about, name, normal, digest})
	}
	add("case and spaces", cn(printable, " Our  CA"), cn(utf8, "our ca"))
	add("a BMPString with a tab", cn(asn1.TagBMPString, "\x00O\x00u\x00r\x00\t\x00C\x00A"), cn(utf8, "our ca"))
	add("a TeletexString is Latin-1, and only ASCII changes case", cn(asn1.TagT61String, "\xc9COLE"), cn(utf8, "École"))
	add("a string that is not well formed", cn(utf8, "A  \xff"), cn(utf8, "A  \xff"))
	add("attributes are sorted after the change",
		sequence(set(attribute(commonName, printable, "Long"), attribute(organization, printable, "  Org  "))),
		sequence(set(attribute(organization, utf8, "org"), attribute(commonName, utf8, "long"))))
	return all
}

type pointVector struct {
	URI    string         `json:"uri"`
	Digest formats.Digest `json:"digest"`
}

func points() (all []pointVector) {
	for _, uri := range []string{"http://ca.example/A.crl", "HTTP://CA.example/A.crl", "LDAP://User@CA.example?CRL", "URN:Example:CRL"} {
		all = append(all, pointVector{uri, pki.PointDigest(uri)})
	}
	return all
}
