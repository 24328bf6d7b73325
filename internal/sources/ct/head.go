package ct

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

const (
	maxTreeSize = 1 << 48         // far more than any log holds, and safe from overflow
	maxMillis   = 253402300799999 // the end of the year 9999
)

// A publicKey verifies signatures over SHA-256.
type publicKey struct {
	algorithm byte
	verify    func(digest formats.Digest, signature []byte) bool
}

func parseKey(spki []byte) (publicKey, error) {
	parsed, err := x509.ParsePKIXPublicKey(spki)
	if err != nil {
		return publicKey{}, errors.New("its key is not a SubjectPublicKeyInfo")
	}
	switch key := parsed.(type) {
	case *ecdsa.PublicKey:
		return publicKey{signatureECDSA, func(d formats.Digest, sig []byte) bool {
			return ecdsa.VerifyASN1(key, d[:], sig)
		}}, nil
	case *rsa.PublicKey:
		return publicKey{signatureRSA, func(d formats.Digest, sig []byte) bool {
			return rsa.VerifyPKCS1v15(key, crypto.SHA256, d[:], sig) == nil
		}}, nil
	}
	return publicKey{}, errors.New("its key is not ECDSA or RSA")
}

// verifyHead checks that the log with the given key signed h.
//
//	what is signed    u8 version 0, u8 type 1, u64 timestamp, u64 size, 32 bytes of root
//	the signature     u8 hash, u8 algorithm, u16 length, that many bytes
func verifyHead(spki []byte, h formats.TreeHead) error {
	key, err := parseKey(spki)
	if err != nil {
		return err
	}
	signed := binary.BigEndian.AppendUint64([]byte{0, 1}, h.Millis)
	signed = append(binary.BigEndian.AppendUint64(signed, h.Size), h.Root[:]...)
	sig := h.Signature
	if len(sig) < 4 || sig[0] != hashSHA256 || sig[1] != key.algorithm || int(binary.BigEndian.Uint16(sig[2:])) != len(sig)-4 ||
		!key.verify(formats.Sum(signed), sig[4:]) {
		return errors.New("the tree head is not signed by the log's key")
	}
	if h.Size > maxTreeSize || h.Millis > maxMillis || h.Size == 0 && h.Root != (frontier{}).root() {
		return errors.New("the tree head has an impossible size, time or root")
	}
	return nil
}

func treeOf(h formats.TreeHead) Tree { return Tree{h.Size, h.Root} }

// newer reports whether a comes after b in a log that has not forked.
func newer(a, b formats.TreeHead) bool {
	return a.Size > b.Size || a.Size == b.Size && a.Millis > b.Millis
}
