package ctclaim

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"errors"

	"github.com/limelite-pki/limelite/formats"
)

// The TLS code points that RFC 6962 allows.
const (
	hashSHA256     = 4
	signatureRSA   = 1
	signatureECDSA = 3
)

// The bounds of a tree head.
const (
	MaxTreeSize = 1 << 48         // far more than any log holds, and safe from overflow
	MaxMillis   = 253402300799999 // the end of the year 9999
)

// A PublicKey verifies signatures over SHA-256.
type PublicKey struct {
	algorithm byte
	Verify    func(digest formats.Digest, signature []byte) bool
}

// ParseKey reads the SubjectPublicKeyInfo of a log, or of a list of logs.
func ParseKey(spki []byte) (PublicKey, error) {
	parsed, err := x509.ParsePKIXPublicKey(spki)
	if err != nil {
		return PublicKey{}, errors.New("the key is not a SubjectPublicKeyInfo")
	}
	switch key := parsed.(type) {
	case *ecdsa.PublicKey:
		return PublicKey{signatureECDSA, func(d formats.Digest, sig []byte) bool {
			return ecdsa.VerifyASN1(key, d[:], sig)
		}}, nil
	case *rsa.PublicKey:
		return PublicKey{signatureRSA, func(d formats.Digest, sig []byte) bool {
			return rsa.VerifyPKCS1v15(key, crypto.SHA256, d[:], sig) == nil
		}}, nil
	}
	return PublicKey{}, errors.New("the key is not ECDSA or RSA")
}

// VerifyHead checks that the log with the given key signed h.
//
//	what is signed    u8 version 0, u8 type 1, u64 timestamp, u64 size, 32 bytes of root
//	the signature     u8 hash, u8 algorithm, u16 length, that many bytes
func VerifyHead(spki []byte, h formats.TreeHead) error {
	key, err := ParseKey(spki)
	if err != nil {
		return err
	}
	signed := binary.BigEndian.AppendUint64([]byte{0, 1}, h.Millis)
	signed = append(binary.BigEndian.AppendUint64(signed, h.Size), h.Root[:]...)
	sig := h.Signature
	if len(sig) < 4 || sig[0] != hashSHA256 || sig[1] != key.algorithm || int(binary.BigEndian.Uint16(sig[2:])) != len(sig)-4 ||
		!key.Verify(formats.Sum(signed), sig[4:]) {
		return errors.New("the tree head is not signed by the log's key")
	}
	if h.Size > MaxTreeSize || h.Millis > MaxMillis || h.Size == 0 && h.Root != Root(nil) {
		return errors.New("the tree head has an impossible size, time or root")
	}
	return nil
}
