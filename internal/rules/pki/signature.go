package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	_ "crypto/md5" // only to match an OCSP CertID
	"crypto/rsa"
	_ "crypto/sha1"   // for crypto.Hash
	_ "crypto/sha256" // likewise
	_ "crypto/sha3"   // likewise
	_ "crypto/sha512" // likewise
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"math/big"
	"sync/atomic"

	"github.com/limelite-pki/limelite/formats"
)

var (
	errSignature = errors.New("the signature does not verify")
	errAlgorithm = errors.New("unsupported algorithm")
)

// maxRSABits bounds the work that one signature can demand.
const maxRSABits = 16384

// A signed is the envelope that certificates, CRLs and responses share.
type signed struct {
	message   []byte
	restore   func() []byte // gives the message, if that is not held
	algorithm []byte        // the content of the AlgorithmIdentifier
	signature []byte        // the content of the BIT STRING

	// verifiedBy remembers a key that verify accepted, since one input is
	// gathered, retained and judged in turn.
	verifiedBy atomic.Pointer[formats.Digest]
}

// read reads the three fields, and returns a reader for the message's content.
func (s *signed) read(r *reader) reader {
	s.message = r.sequence()
	s.algorithm = r.read(tagSequence)
	s.signature = r.read(tagBitString)
	return open(s.message, tagSequence)
}

// verify checks the signature under the key in a SubjectPublicKeyInfo.
func (s *signed) verify(spki []byte) error {
	id := formats.Sum(spki)
	if known := s.verifiedBy.Load(); known != nil && *known == id {
		return nil
	}
	alg, err := parseAlgorithm(s.algorithm)
	if err != nil {
		return err
	}
	key, err := parseKey(spki)
	if err != nil {
		return err
	}
	message := s.message
	if s.restore != nil {
		message = s.restore()
	}
	if len(s.signature) == 0 || s.signature[0] != 0 || !alg.verify(key, message, s.signature[1:]) {
		return errSignature
	}
	s.verifiedBy.Store(&id)
	return nil
}

func (s *signed) usesSHA1() bool {
	alg, err := parseAlgorithm(s.algorithm)
	return err == nil && alg.hash == crypto.SHA1
}

type scheme uint8

const (
	schemePKCS1 scheme = iota
	schemePSS
	schemeECDSA
	schemeEd25519
)

type algorithm struct {
	scheme scheme
	hash   crypto.Hash
	salt   int
}

func (a algorithm) verify(key crypto.PublicKey, message, signature []byte) bool {
	switch key := key.(type) {
	case *rsa.PublicKey:
		switch a.scheme {
		case schemePKCS1:
			return rsa.VerifyPKCS1v15(key, a.hash, sum(a.hash, message), signature) == nil
		case schemePSS:
			return rsa.VerifyPSS(key, a.hash, sum(a.hash, message), signature, &rsa.PSSOptions{SaltLength: a.salt}) == nil
		}
	case *ecdsa.PublicKey:
		return a.scheme == schemeECDSA && ecdsa.VerifyASN1(key, sum(a.hash, message), signature)
	case ed25519.PublicKey:
		return a.scheme == schemeEd25519 && ed25519.Verify(key, message, signature)
	}
	return false
}

func parseAlgorithm(content []byte) (algorithm, error) {
	r := reader{rest: content}
	id := r.read(tagOID)
	switch string(id) {
	case oidRSAWithSHA1, oidOIWRSAWithSHA:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA1}, nil
	case oidRSAWithSHA224:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA224}, nil
	case oidRSAWithSHA256:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA256}, nil
	case oidRSAWithSHA384:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA384}, nil
	case oidRSAWithSHA512:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA512}, nil
	case oidECDSAWithSHA1:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA1}, nil
	case oidECDSAWithSHA224:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA224}, nil
	case oidECDSAWithSHA256:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA256}, nil
	case oidECDSAWithSHA384:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA384}, nil
	case oidECDSAWithSHA512:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA512}, nil
	case oidEd25519:
		return algorithm{scheme: schemeEd25519}, nil
	case oidRSAPSS:
		return parsePSS(r.enter(tagSequence))
	case oidRSAWithMD2, oidRSAWithMD4, oidRSAWithMD5:
		return algorithm{}, fmt.Errorf("%w: signatures with MD2, MD4 or MD5 can be forged", errAlgorithm)
	}
	return algorithm{}, fmt.Errorf("%w: signature %s", errAlgorithm, dotted(id))
}

// parsePSS reads RSASSA-PSS-params, from RFC 4055.
func parsePSS(r reader) (algorithm, error) {
	alg, maskHash := algorithm{schemePSS, crypto.SHA1, 20}, crypto.SHA1
	if field := r.optional(constructed + 0); field != nil {
		alg.hash = parseHash(open(field, tagSequence))
	}
	if field := r.optional(constructed + 1); field != nil {
		mask := open(field, tagSequence)
		if string(mask.read(tagOID)) != oidMGF1 {
			r.fail()
		}
		maskHash = parseHash(mask.enter(tagSequence))
	}
	if r.peek(constructed + 2) {
		salt := r.enter(constructed + 2)
		alg.salt = salt.small(tagInteger)
		r.leave(salt)
	}
	if trailer := r.optional(constructed + 3); trailer != nil && string(trailer) != "\x02\x01\x01" {
		r.fail()
	}
	if !r.done() || alg.hash == 0 || alg.hash == crypto.MD5 || alg.hash != maskHash {
		return algorithm{}, fmt.Errorf("%w: these RSA-PSS parameters", errAlgorithm)
	}
	return alg, nil
}

// parseHash reads the content of an AlgorithmIdentifier. It returns zero for a
// hash that it does not know.
func parseHash(r reader) crypto.Hash {
	id := string(r.read(tagOID))
	switch id {
	case oidMD5:
		return crypto.MD5
	case oidSHA1:
		return crypto.SHA1
	}
	for i, hash := range [...]crypto.Hash{
		crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA224, crypto.SHA512_224,
		crypto.SHA512_256, crypto.SHA3_224, crypto.SHA3_256, crypto.SHA3_384, crypto.SHA3_512,
	} {
		if id == arcNISTHash+string(rune(i+1)) {
			return hash
		}
	}
	return 0
}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// splitKey returns the algorithm and the key bits of a SubjectPublicKeyInfo.
func splitKey(spki []byte) (id, bits []byte) {
	r := open(spki, tagSequence)
	alg := r.enter(tagSequence)
	if bits = r.read(tagBitString); len(bits) == 0 {
		return nil, nil
	}
	return alg.read(tagOID), bits[1:]
}

// parseKey reads RSA keys itself, because crypto/x509 refuses those marked for
// PSS, those without parameters and those whose modulus lacks its sign byte.
func parseKey(spki []byte) (crypto.PublicKey, error) {
	id, bits := splitKey(spki)
	if string(id) != oidRSA && string(id) != oidRSAPSS {
		key, err := x509.ParsePKIXPublicKey(spki)
		if err != nil {
			return nil, fmt.Errorf("%w: this key of type %s", errAlgorithm, dotted(id))
		}
		return key, nil
	}
	r := open(bits, tagSequence)
	n := new(big.Int).SetBytes(r.read(tagInteger))
	e := new(big.Int).SetBytes(r.read(tagInteger))
	if !r.done() || n.BitLen() < 1024 || n.BitLen() > maxRSABits || !e.IsInt64() || e.Int64() > math.MaxInt32 {
		return nil, fmt.Errorf("%w: this RSA key of %d bits", errAlgorithm, n.BitLen())
	}
	return &rsa.PublicKey{N: n, E: int(e.Int64())}, nil
}
