package cascade

import (
	"crypto/sha3"
	"crypto/sha512"
	"encoding/binary"

	"github.com/dchest/siphash"
	"github.com/twmb/murmur3"
	"golang.org/x/crypto/blake2b"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// otherThanSHA256 returns h, or zero for the hash that has a fast path.
func otherThanSHA256(h params.Hash) params.Hash {
	if h == params.SHA256 {
		return 0
	}
	return h
}

// loadOther is load for any hash but SHA-256.
func (s *stream) loadOther(counter uint32) {
	prefix := binary.LittleEndian.AppendUint32(make([]byte, 0, usualMessage), counter)
	sum(s.other, &s.digest, s.key.appendTo(append(prefix, s.salt...)))
	s.counter, s.used = counter, uint(len(s.digest))-digestSize(s.other)
}

// digestSize is how many bytes of each digest go into a stream. h may be zero.
func digestSize(h params.Hash) uint {
	switch h {
	case params.SipHash:
		return 8
	case params.Murmur3:
		return 16
	}
	return 32
}

// sum writes the first digestSize bytes of the message's digest to the end of out.
func sum(h params.Hash, out *[32]byte, message []byte) {
	switch h {
	case params.SHA384:
		digest := sha512.Sum384(message)
		copy(out[:], digest[:])
	case params.SHA3x256:
		*out = sha3.Sum256(message)
	case params.SHA3x384:
		digest := sha3.Sum384(message)
		copy(out[:], digest[:])
	case params.SHAKE128:
		copy(out[:], sha3.SumSHAKE128(message, len(out)))
	case params.SHAKE256:
		copy(out[:], sha3.SumSHAKE256(message, len(out)))
	case params.BLAKE2b:
		digest := blake2b.Sum512(message)
		copy(out[:], digest[:])
	case params.SipHash:
		// The key is the bytes 0 to 15. One that every auditor must know hides nothing.
		binary.LittleEndian.PutUint64(out[24:], siphash.Hash(0x0706050403020100, 0x0f0e0d0c0b0a0908, message))
	case params.Murmur3:
		low, high := murmur3.Sum128(message)
		binary.LittleEndian.PutUint64(out[16:], low)
		binary.LittleEndian.PutUint64(out[24:], high)
	default:
		panic("cascade: no function for " + h.String())
	}
}

// sumOthers is [hasher.sum] for any hash but SHA-256.
func (h *hasher) sumOthers(serials filter.Serials) (n int, rest filter.Serials) {
	message := append(make([]byte, 0, usualMessage), h.prefix[:]...)
	for ; n < len(h.digests) && len(serials) > 0; n++ {
		end := 1 + int(serials[0])
		sum(h.stream.other, &h.digests[n], append(message, serials[1:end]...))
		serials = serials[end:]
	}
	return n, serials
}
