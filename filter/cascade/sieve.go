package cascade

import (
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"math"
	"math/bits"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// candidates is like streams from offset 0, but leaves out most of the serials
// that do not match the top layer, and none that does.
func (h *hasher) candidates(top *layer, issuer filter.Issuer, serials filter.Serials) iter.Seq[*stream] {
	return func(yield func(*stream) bool) {
		s, start := h.start(issuer, len(serials), 0), sha256.Size-digestSize(h.stream.other)
		var room [scan.BatchSize]uint8
		for len(serials) > 0 {
			n, rest := h.sum(serials)
			at := 0
			for _, i := range top.sift(&room, h.digests[:n], start) {
				for ; at < int(i); at++ {
					serials = serials[1+int(serials[0]):]
				}
				s.key.serial, s.digest, s.counter, s.used = serials[1:1+int(serials[0])], h.digests[i], 0, start
				if !yield(s) {
					return
				}
			}
			serials = rest
		}
	}
}

// sift returns, in order, the places of the digests that pass those probes of a
// top layer that lie in a stream's first digest, which begins at byte start.
//
// Key by key, each probe is a coin toss that a CPU cannot predict, after a load
// that misses its cache. Probe by probe there is no branch, and the loads overlap.
func (l *layer) sift(room *[scan.BatchSize]uint8, digests []lanes.Digest, start uint) []uint8 {
	passed := room[:len(digests)]
	for i := range passed {
		passed[i] = uint8(i)
	}
	width := l.width()
	mask, m, set := lowBytes(width), uint64(l.m), l.bits
	reciprocal := math.MaxUint64/m + 1 // gives remainders of 32 bits exactly, without dividing
	for probe, at := uint32(0), start; probe < l.k && at+4 <= sha256.Size; probe, at = probe+1, at+width {
		n := 0
		for _, i := range passed {
			bit, _ := bits.Mul64(reciprocal*uint64(binary.LittleEndian.Uint32(digests[i][at:at+4])&mask), m)
			passed[n] = i
			n += int(set[bit/8] >> (bit % 8) & 1)
		}
		passed = passed[:n]
	}
	return passed
}
