package revset

import "github.com/limelite-pki/limelite/formats"

// longSerial is the length, without a sign byte, from which two serials do not
// agree by chance.
const longSerial = 8

// Trim returns a serial without the leading zeros that its sign does not need.
func Trim(s formats.Serial) formats.Serial {
	for len(s) > 1 && s[0] == 0 && s[1] < 0x80 {
		s = s[1:]
	}
	return s
}

// OtherSign returns what a long serial becomes if its sign byte is lost or added,
// as some writers of CRLs and certificates do. It returns "" if there is none.
func OtherSign(s formats.Serial) formats.Serial {
	switch s = Trim(s); {
	case len(s) > longSerial && s[0] == 0:
		return s[1:]
	case len(s) >= longSerial && s[0] >= 0x80:
		return "\x00" + s
	}
	return ""
}

// Irregular reports whether a serial has needless zeros, or is long and negative.
// The other side of a certificate and its CRL may then spell it differently.
func Irregular(s formats.Serial) bool {
	return Trim(s) != s || len(s) >= longSerial && s[0] >= 0x80
}
