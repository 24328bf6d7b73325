package pki

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"
)

var errPSS = fmt.Errorf("%w: these RSA-PSS parameters", errAlgorithm)

// parsePSS reads RSASSA-PSS-params, from RFC 4055.
func parsePSS(r reader) (algorithm, error) {
	alg := algorithm{scheme: schemePSS, hash: crypto.SHA1, mask: crypto.SHA1, salt: 20}
	if field := r.optional(constructed + 0); field != nil {
		alg.hash = parseHash(open(field, tagSequence))
	}
	if field := r.optional(constructed + 1); field != nil {
		mask := open(field, tagSequence)
		if string(mask.read(tagOID)) != oidMGF1 {
			r.fail()
		}
		alg.mask = parseHash(mask.enter(tagSequence))
	}
	if r.peek(constructed + 2) {
		salt := r.enter(constructed + 2)
		alg.salt = salt.small(tagInteger)
		r.leave(salt)
	}
	if trailer := r.optional(constructed + 3); trailer != nil && string(trailer) != "\x02\x01\x01" {
		r.fail()
	}
	if !r.done() || alg.hash == 0 || alg.hash == crypto.MD5 || alg.mask == 0 || alg.mask == crypto.MD5 {
		return algorithm{}, errPSS
	}
	return alg, nil
}

// verifyPSS follows RFC 8017, 8.1.2 and 9.1.2, because crypto/rsa can mask only
// with the hash of the message. It handles nothing secret. A signature opens to
//
//	(zeros ‖ 01 ‖ salt) ⊕ MGF1(h) ‖ h ‖ bc
//
// where h is the hash of eight zeros, the message's hash and the salt.
func (a algorithm) verifyPSS(key *rsa.PublicKey, message, signature []byte) bool {
	// crypto/rsa refuses the same keys. With an exponent of 1, anyone could sign.
	if key.E < 3 || key.E%2 == 0 || key.N.Bit(0) == 0 {
		return false
	}
	m := new(big.Int).SetBytes(signature)
	if len(signature) != key.Size() || m.Cmp(key.N) >= 0 {
		return false
	}
	m.Exp(m, big.NewInt(int64(key.E)), key.N)

	bits := key.N.BitLen() - 1
	size := (bits + 7) / 8
	zeros := size - a.hash.Size() - a.salt - 2
	if zeros < 0 || m.BitLen() > bits {
		return false
	}
	encoded := m.FillBytes(make([]byte, size))
	block := encoded[:zeros+1+a.salt]
	h := encoded[len(block) : size-1]
	subtle.XORBytes(block, block, mgf1(a.mask, h, len(block)))
	block[0] &= 0xff >> (8*size - bits)

	salt, padded := bytes.CutPrefix(block, append(make([]byte, zeros), 1))
	want := sum(a.hash, slices.Concat(make([]byte, 8), sum(a.hash, message), salt))
	return padded && encoded[size-1] == 0xbc && bytes.Equal(h, want)
}

// mgf1 is the mask of RFC 8017, B.2.1.
func mgf1(hash crypto.Hash, seed []byte, size int) []byte {
	var mask []byte
	for counter := uint32(0); len(mask) < size; counter++ {
		mask = append(mask, sum(hash, binary.BigEndian.AppendUint32(slices.Clip(seed), counter))...)
	}
	return mask[:size]
}
