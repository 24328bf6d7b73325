package filter

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"iter"
)

// An Issuer is a CA key, named by the SHA-256 of its SubjectPublicKeyInfo.
type Issuer [32]byte

// ParseIssuer reads an issuer from 64 hex digits.
func ParseIssuer(s string) (Issuer, error) {
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != len(Issuer{}) {
		return Issuer{}, fmt.Errorf("issuer %.80q is not 64 hex digits", s)
	}
	return Issuer(b), nil
}

// String returns the issuer in lower-case hex.
func (i Issuer) String() string { return hex.EncodeToString(i[:]) }

// MarshalText returns the same as String.
func (i Issuer) MarshalText() ([]byte, error) { return []byte(i.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (i *Issuer) UnmarshalText(text []byte) (err error) {
	*i, err = ParseIssuer(string(text))
	return err
}

// Compare orders issuers by their bytes.
func (i Issuer) Compare(j Issuer) int { return bytes.Compare(i[:], j[:]) }

// MaxSerial is the length in bytes of the longest serial that a filter holds.
const MaxSerial = 255

// Serials is a packed list: each serial is one length byte and that many bytes.
type Serials []byte

// Append adds a serial. It panics if the serial is longer than MaxSerial.
func (s Serials) Append(serial []byte) Serials {
	if len(serial) > MaxSerial {
		panic("filter: serial is too long")
	}
	return append(append(s, byte(len(serial))), serial...)
}

// Count returns the number of serials, with their repeats. It reads the list.
func (s Serials) Count() (n int) {
	for range s.All() {
		n++
	}
	return n
}

// All yields each serial, as a slice of s.
func (s Serials) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := s; len(rest) > 0; {
			end := 1 + int(rest[0])
			if !yield(rest[1:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
