//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"sort"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

const (
	hour = 3600
	day  = 24 * hour

	// cutover is when the CT log takes over from the history. Release n is n days later.
	cutover = 1_800_000_000

	// firstExpiry is when the first certificate of each stream expires.
	firstExpiry = cutover - 8*day

	serialSize = 16
	crlEntries = 16_000 // about the most on one CRL
)

func timeOf(second int64) time.Time { return time.Unix(second, 0).UTC() }

// An issuer is a CA of the model.
type issuer struct {
	*simpki.CA
	index   int
	streams []*stream
	crls    int64 // how many CRLs share its revocations
}

// A stream is one issuer's certificates of one lifetime, issued at a steady
// rate. All about a certificate follows from its number, so none is stored.
type stream struct {
	issuer *issuer
	seed   uint64
	life   int64   // in seconds
	pace   float64 // seconds from one certificate to the next
	period int64   // one in so many is revoked before it expires
}

// A certificate is a stream's nth.
type certificate struct {
	*stream
	n int64
}

// newModel returns a root, and issuers under it that have about so many unexpired
// certificates at any time. Sizes follow a power law under which the first has half.
func newModel(certificates int64, issuers int) []*issuer {
	lives := [][]int64{{90}, {47, 90}, {90, 398}, {90}, {200}, {398}, {47, 200, 398}, {47}}
	revoked := []float64{0.0027, 0.0014, 0.001, 0.02, 0.011, 0.004, 0.0005, 0.01}
	weight := func(rank int) float64 { return math.Pow(float64(rank), -1.7) }
	var total float64
	for i := range issuers {
		total += weight(i + 1)
	}
	root := &issuer{CA: simpki.NewCA("Root", nil, timeOf(cutover)), crls: 1}
	model := []*issuer{root}
	for i := range issuers {
		size, share, days := float64(certificates)*weight(i+1)/total, revoked[i%len(revoked)], lives[i%len(lives)]
		is := &issuer{CA: simpki.NewCA(fmt.Sprint("CA ", i+1), root.CA, timeOf(cutover)), index: i + 1, crls: 1 + int64(size*share/crlEntries)}
		for j, life := range days {
			is.streams = append(is.streams, &stream{
				issuer: is, seed: mix(uint64(i<<8 | j)), life: life * day,
				pace:   float64(life*day) / max(1, size/float64(len(days))),
				period: int64(2 / (3 * share)), // see revokedAt
			})
		}
		model = append(model, is)
	}
	return model
}

// mix is the output function of SplitMix64, which gives no value twice.
func mix(x uint64) uint64 {
	x = (x + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// before returns how many certificates are issued before a time.
func (s *stream) before(t int64) int64 {
	most := max(0, int(float64(t-firstExpiry+s.life)/s.pace)+2)
	return int64(sort.Search(most, func(n int) bool { return certificate{s, int64(n)}.issued() >= t }))
}

// unexpired returns the numbers, from first and before end, of the certificates that are valid at a time.
func (s *stream) unexpired(t int64) (first, end int64) { return s.before(t - s.life), s.before(t) }

func (c certificate) issued() int64 { return c.expiry() - c.life }
func (c certificate) expiry() int64 { return firstExpiry + int64(float64(c.n)*c.pace) }

// head returns the first half of the serial, which starts as a positive DER integer must.
func (c certificate) head() uint64 { return mix(^c.seed+uint64(c.n))>>2 | 1<<62 }

func (c certificate) appendSerial(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, c.head()), mix(c.seed+uint64(c.n)))
}

func (c certificate) serial() formats.Serial { return formats.Serial(c.appendSerial(nil)) }

// revokedAt returns when the certificate is revoked, which for most is never.
// Early is likelier than late: at any time, two in three of the unexpired
// certificates that will be revoked have been.
func (c certificate) revokedAt() int64 {
	if c.n%c.period != 0 {
		return math.MaxInt64
	}
	u := float64(mix(c.head())>>11) / (1 << 53)
	return c.issued() + int64(u*u*float64(c.life))
}

// reason is unspecified for most, which a CRL then leaves out.
func (c certificate) reason() int {
	return [...]int{0, 0, 0, 0, simpki.Superseded, simpki.Superseded, simpki.Superseded, simpki.KeyCompromise}[c.head()%8]
}

// crl returns which of its issuer's CRLs speaks of the certificate.
func (c certificate) crl() int64 { return c.n / c.period % c.issuer.crls }

// revoked yields the entries of one of the issuer's CRLs at a time.
func (is *issuer) revoked(crl, t int64) iter.Seq[certificate] {
	return func(yield func(certificate) bool) {
		for _, s := range is.streams {
			first, end := s.unexpired(t)
			stride := s.period * is.crls
			for n := first - first%stride + crl*s.period; n < end; n += stride {
				if c := (certificate{s, n}); n >= first && c.revokedAt() <= t && !yield(c) {
					return
				}
			}
		}
	}
}

// count returns how many of the issuer's certificates are unexpired at a time, and how many of those are revoked.
func (is *issuer) count(t int64) (unexpired, revoked int64) {
	for _, s := range is.streams {
		first, end := s.unexpired(t)
		unexpired += end - first
	}
	for crl := range is.crls {
		for range is.revoked(crl, t) {
			revoked++
		}
	}
	return unexpired, revoked
}

// record returns the certificate as its CA has it at a time.
func (c certificate) record(t int64) *simpki.Certificate {
	r := &simpki.Certificate{Serial: c.serial(), NotAfter: timeOf(c.expiry())}
	if c.revokedAt() <= t {
		r.Revoke(timeOf(c.revokedAt()), c.reason())
	}
	return r
}
