// Package revset has the formats that rules 2 add: the [Table] of sets that a
// client holds beside its filter, what a release has [Carried] from its base, and
// a publisher's [Disputes]. They are in the notation of package wire.
package revset

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/rice"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

// MaxSet is the most serials that a set can hold.
const MaxSet = 1 << 23

// margin is how many more bits a fingerprint has than it takes to number the set.
// A false match is then rarer than 2^-margin, and gaps average 2^margin to twice
// that, for which margin is also the best Rice parameter.
const margin = 40

// A Fingerprint stands for a certificate in a set. It has no salt, which a
// publisher could search for one that frames a certificate.
type Fingerprint uint64

// NewFingerprint returns the fingerprint of a serial under one of an issuer's names.
func NewFingerprint(issuer formats.Issuer, name formats.Digest, serial formats.Serial) Fingerprint {
	fp := formats.NewFingerprint(issuer, name, []byte(Trim(serial)))
	return Fingerprint(binary.BigEndian.Uint64(fp[:]))
}

// A Set is some revocations of one issuer, with the tie that they share.
//
//	tie
//	count     u32
//	codes     the Rice codes, with parameter 40, of the gaps between the fingerprints
//
// Each fingerprint is cut to 40 + ceil(log2 count) bits. Repeats stay, as gaps of zero.
type Set struct {
	Tie
	cut []uint64 // in order
}

// NewSet returns the set of up to MaxSet fingerprints.
func NewSet(tie Tie, fps []Fingerprint) Set {
	s := Set{tie, make([]uint64, len(fps))}
	for i, fp := range fps {
		s.cut[i] = uint64(fp) >> (64 - width(len(fps)))
	}
	slices.Sort(s.cut)
	return s
}

func width(count int) int { return margin + bits.Len(uint(max(count, 1)-1)) }

// Len returns the number of fingerprints.
func (s *Set) Len() int { return len(s.cut) }

// Has reports whether fp is in the set.
func (s *Set) Has(fp Fingerprint) bool {
	_, ok := slices.BinarySearch(s.cut, uint64(fp)>>(64-width(len(s.cut))))
	return ok
}

// A coding is how a set's fingerprints are written.
type coding bool

const (
	packed coding = false
	spread coding = true // eight bytes each, so that a change moves no other's bits
)

func (c coding) appendSet(out []byte, s Set) []byte {
	out = wire.AppendCount(appendTie(out, s.Tie), len(s.cut))
	if c == spread {
		for _, v := range s.cut {
			out = binary.BigEndian.AppendUint64(out, v)
		}
		return out
	}
	// Adding its place to each makes repeats ascend.
	return rice.Append(out, func(yield func(uint64) bool) {
		for i, v := range s.cut {
			if !yield(v + uint64(i)) {
				return
			}
		}
	}, margin)
}

func (c coding) readSet(d *wire.Decoder) Set {
	s := Set{Tie: readTie(d)}
	n := d.Uint(4)
	fits := n > 0 && n <= MaxSet && n*margin/8 <= uint64(len(d.Rest))
	if d.Require(fits, "a set is empty, too large or cut short"); !fits {
		return s
	}
	s.cut = make([]uint64, 0, n)
	end := uint64(1) << width(int(n))
	if c == spread {
		for range n {
			s.cut = append(s.cut, d.Uint(8))
		}
	} else {
		var err error
		d.Rest, err = rice.Cut(d.Rest, n, margin, end+n, func(v uint64) { s.cut = append(s.cut, v-uint64(len(s.cut))) })
		d.Require(err == nil, "a set's codes are cut short or out of range")
	}
	d.Require(len(s.cut) > 0 && slices.IsSorted(s.cut) && s.cut[len(s.cut)-1] < end, "a set is out of order or out of range")
	return s
}
