package formats

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"

	"github.com/limelite-pki/limelite/internal/base/envelope"

	"github.com/limelite-pki/limelite/filter"
)

// An Issuer is a CA key, named by the SHA-256 of its SubjectPublicKeyInfo.
type Issuer = filter.Issuer

// A Serial is the content bytes of a certificate's DER serial INTEGER, from 1
// to filter.MaxSerial of them. It is never a number: a leading zero byte and a
// negative value stay as they are.
type Serial string

// String returns the serial in lower-case hex.
func (s Serial) String() string { return hex.EncodeToString([]byte(s)) }

// MarshalText returns the same as String.
func (s Serial) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (s *Serial) UnmarshalText(text []byte) error {
	b, err := hex.DecodeString(string(text))
	*s = Serial(b)
	return err
}

// A Digest is a SHA-256 hash.
type Digest [sha256.Size]byte

// Sum returns the digest of data.
func Sum(data []byte) Digest { return sha256.Sum256(data) }

// ParseDigest reads a digest from 64 hex digits.
func ParseDigest(s string) (Digest, error) {
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != sha256.Size {
		return Digest{}, fmt.Errorf("digest %.80q is not 64 hex digits", s)
	}
	return Digest(b), nil
}

// String returns the digest in lower-case hex.
func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText returns the same as String.
func (d Digest) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (d *Digest) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDigest(string(text))
	return err
}

// Compare orders digests by their bytes.
func (d Digest) Compare(e Digest) int { return bytes.Compare(d[:], e[:]) }

// A Ref names a blob. The zero Ref names none.
type Ref struct {
	Digest Digest `json:"digest"`
	Size   int64  `json:"size"`
}

// RefOf returns the name of the blob that holds data.
func RefOf(data []byte) Ref { return Ref{Sum(data), int64(len(data))} }

// IsZero reports whether r names no blob.
func (r Ref) IsZero() bool { return r == Ref{} }

// String returns "digest:size", or nothing for the zero Ref.
func (r Ref) String() string {
	if r.IsZero() {
		return ""
	}
	return r.Digest.String() + ":" + strconv.FormatInt(r.Size, 10)
}

// ErrVersion is the error for data in a version of a format that this package
// does not know.
var ErrVersion = envelope.ErrVersion
