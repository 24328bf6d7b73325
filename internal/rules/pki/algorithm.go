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
	"fmt"

	"github.com/cloudflare/circl/sign"
	"github.com/cloudflare/circl/sign/ed448"
	"github.com/cloudflare/circl/sign/mldsa/mldsa44"
	"github.com/cloudflare/circl/sign/mldsa/mldsa65"
	"github.com/cloudflare/circl/sign/mldsa/mldsa87"
)

type scheme uint8

const (
	schemePKCS1 scheme = iota
	schemePSS
	schemeECDSA
	schemeEd25519
	schemeCircl // one that circlScheme knows
)

type algorithm struct {
	scheme scheme
	hash   crypto.Hash

	mask  crypto.Hash // of MGF1, in PSS
	salt  int         // in PSS
	circl sign.Scheme
}

func (a algorithm) verify(key crypto.PublicKey, message, signature []byte) bool {
	switch key := key.(type) {
	case *rsa.PublicKey:
		switch a.scheme {
		case schemePKCS1:
			return rsa.VerifyPKCS1v15(key, a.hash, sum(a.hash, message), signature) == nil
		case schemePSS:
			if a.mask != a.hash {
				return a.verifyPSS(key, message, signature)
			}
			return rsa.VerifyPSS(key, a.hash, sum(a.hash, message), signature, &rsa.PSSOptions{SaltLength: a.salt}) == nil
		}
	case *ecdsa.PublicKey:
		return a.scheme == schemeECDSA && ecdsa.VerifyASN1(key, sum(a.hash, message), signature)
	case ed25519.PublicKey:
		return a.scheme == schemeEd25519 && ed25519.Verify(key, message, signature)
	case sign.PublicKey:
		return a.circl == key.Scheme() && a.circl.Verify(key, message, signature, nil)
	}
	return false
}

// parseAlgorithm reads the content of a signature's AlgorithmIdentifier, by rules 1.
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
		alg, err := parsePSS(r.enter(tagSequence))
		if alg.mask != alg.hash {
			return algorithm{}, errPSS
		}
		return alg, err
	case oidRSAWithMD2, oidRSAWithMD4, oidRSAWithMD5:
		return algorithm{}, fmt.Errorf("%w: signatures with MD2, MD4 or MD5 can be forged", errAlgorithm)
	}
	return algorithm{}, fmt.Errorf("%w: signature %s", errAlgorithm, dotted(id))
}

// parseAnyAlgorithm is like parseAlgorithm, by rules 2.
func parseAnyAlgorithm(content []byte) (algorithm, error) {
	r := reader{rest: content}
	id := r.read(tagOID)
	switch string(id) {
	case oidRSAPSS:
		return parsePSS(r.enter(tagSequence))
	case oidRSAWithSHA512t224:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA512_224}, nil
	case oidRSAWithSHA512t256:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA512_256}, nil
	case oidRSAWithSHA3x224:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA3_224}, nil
	case oidRSAWithSHA3x256:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA3_256}, nil
	case oidRSAWithSHA3x384:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA3_384}, nil
	case oidRSAWithSHA3x512:
		return algorithm{scheme: schemePKCS1, hash: crypto.SHA3_512}, nil
	case oidECDSAWithSHA3x224:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA3_224}, nil
	case oidECDSAWithSHA3x256:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA3_256}, nil
	case oidECDSAWithSHA3x384:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA3_384}, nil
	case oidECDSAWithSHA3x512:
		return algorithm{scheme: schemeECDSA, hash: crypto.SHA3_512}, nil
	}
	if c := circlScheme(id); c != nil {
		return algorithm{scheme: schemeCircl, circl: c}, nil
	}
	alg, err := parseAlgorithm(content)
	if err != nil && algorithmName(id) != dotted(id) {
		err = fmt.Errorf("%w: signature %s", errAlgorithm, algorithmName(id))
	}
	return alg, err
}

// circlScheme returns the scheme that id stands for in a key and in a signature
// alike, or nil. Each signs the whole message with an empty context, as RFC 8410
// and RFC 9881 have it.
func circlScheme(id []byte) sign.Scheme {
	switch string(id) {
	case oidEd448:
		return ed448.Scheme()
	case oidMLDSA44:
		return mldsa44.Scheme()
	case oidMLDSA65:
		return mldsa65.Scheme()
	case oidMLDSA87:
		return mldsa87.Scheme()
	}
	return nil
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
