package pki

import (
	"crypto"
	"errors"
	"sync/atomic"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

var (
	errSignature = errors.New("the signature does not verify")
	errAlgorithm = errors.New("unsupported algorithm")
)

// A signed is the envelope that certificates, CRLs and responses share.
type signed struct {
	message   []byte
	restore   func() []byte // gives the message, if that is not held
	algorithm []byte        // the content of the AlgorithmIdentifier
	signature []byte        // the content of the BIT STRING

	// verifiedBy remembers a key that verify accepted, since one input is
	// gathered, retained and judged in turn.
	verifiedBy atomic.Pointer[formats.Digest]
	// verifiedByAny does so for verifyAny, whose word verify must not take.
	verifiedByAny atomic.Pointer[formats.Digest]
}

// read reads the three fields, and returns a reader for the message's content.
func (s *signed) read(r *reader) reader {
	s.message = r.sequence()
	s.algorithm = r.read(tagSequence)
	s.signature = r.read(tagBitString)
	return open(s.message, tagSequence)
}

// verify checks the signature under the key in a SubjectPublicKeyInfo, with the
// algorithms of rules 1. That set is fixed, and so is the text of the errors,
// which is published in the table of gaps.
func (s *signed) verify(spki []byte) error {
	return s.check(spki, &s.verifiedBy, parseAlgorithm, parseKey)
}

// verifier returns the one of verify and verifyAny that the rules ask for.
func (s *signed) verifier(set rules.Set) func(spki []byte) error {
	if set.Classic {
		return s.verify
	}
	return s.verifyAny
}

// verifyAny is like verify, with the algorithms of rules 2. It accepts all that
// verify does.
func (s *signed) verifyAny(spki []byte) error {
	return s.check(spki, &s.verifiedByAny, parseAnyAlgorithm, parseAnyKey)
}

func (s *signed) check(spki []byte, accepted *atomic.Pointer[formats.Digest],
	readAlgorithm func([]byte) (algorithm, error), readKey func([]byte) (crypto.PublicKey, error),
) error {
	id := formats.Sum(spki)
	for _, known := range [...]*formats.Digest{s.verifiedBy.Load(), accepted.Load()} {
		if known != nil && *known == id {
			return nil
		}
	}
	alg, err := readAlgorithm(s.algorithm)
	if err != nil {
		return err
	}
	key, err := readKey(spki)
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
	accepted.Store(&id)
	return nil
}

func (s *signed) usesSHA1() bool {
	alg, err := parseAnyAlgorithm(s.algorithm)
	return err == nil && alg.hash == crypto.SHA1
}
