package vectors

import (
	"bytes"
	"context"
	"encoding/asn1"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// issuerOf returns an issuer that is easy to write down: one byte, repeated.
func issuerOf(b byte) filter.Issuer { return filter.Issuer(bytes.Repeat([]byte{b}, 32)) }

// serials returns the numbers 1, 128 and -128, whose encodings are easily confused.
func serials() [][]byte { return [][]byte{{0x01}, {0x00, 0x80}, {0x80}} }

type fingerprintVector struct {
	Issuer      filter.Issuer  `json:"issuer"`
	Name        formats.Digest `json:"name_digest"`
	Serial      hexBytes       `json:"serial"`
	Fingerprint hexBytes       `json:"fingerprint"`
}

func fingerprints() (all []fingerprintVector) {
	issuer := issuerOf(0x11)
	name := pki.Name(cn(asn1.TagUTF8String, "Our CA")).Digest()
	for _, serial := range serials() {
		fingerprint := formats.NewFingerprint(issuer, name, serial)
		all = append(all, fingerprintVector{issuer, name, serial, fingerprint[:]})
	}
	return all
}

type keyVector struct {
	Issuer filter.Issuer `json:"issuer"`
	Serial hexBytes      `json:"serial"`
	Digest hexBytes      `json:"sha256"`
}

func keys() (all []keyVector) {
	issuer := issuerOf(0x11)
	for _, serial := range serials() {
		digest := lanes.One(issuer[:], serial)
		all = append(all, keyVector{issuer, serial, digest[:]})
	}
	return all
}

type filterVectors struct {
	Universe []issuerVector `json:"universe"`
	Files    []filterVector `json:"files"`
}

// An issuerVector's serials are the numbers from 0 and below Serials, in two bytes.
type issuerVector struct {
	Issuer  filter.Issuer `json:"issuer"`
	Serials int           `json:"serials"`
	Every   int           `json:"revoked_every"`
	Before  int           `json:"revoked_below_in_base"`
	After   int           `json:"revoked_below"`
}

func (v issuerVector) revoked(n, below int) bool { return n%v.Every == 0 && n < below }

func serialOf(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

// block returns the issuer's part of the universe in which serials are revoked below a number.
func (v issuerVector) block(below int) filter.Block {
	b := filter.Block{Issuer: v.Issuer}
	var all filter.Serials
	for n := range v.Serials {
		all = all.Append(serialOf(n))
		if v.revoked(n, below) {
			b.Revoked = b.Revoked.Append(serialOf(n))
		}
		if v.revoked(n, below) && !v.revoked(n, v.Before) {
			b.Fresh = b.Fresh.Append(serialOf(n))
		}
	}
	b.Parts = []filter.Part{func(_ context.Context, yield func(filter.Serials) error) error { return yield(all) }}
	return b
}

type filterVector struct {
	Format string   `json:"format"`
	Base   hexBytes `json:"base"`
	Full   hexBytes `json:"full"`
	Delta  hexBytes `json:"delta"`
	Packed hexBytes `json:"packed,omitempty"`
}

// filters are larger than the frozen log's, so that a reader meets several layers,
// compressed deltas, and clubcard blocks that are inverted or idle.
func filters(t *testing.T) filterVectors {
	v := filterVectors{Universe: []issuerVector{
		{Issuer: issuerOf(0x11), Serials: 3000, Every: 20, Before: 2500, After: 3000},
		{Issuer: issuerOf(0x22), Serials: 40, Every: 1, Before: 37, After: 37},
		{Issuer: issuerOf(0x33), Serials: 100, Every: 1},
	}}
	var before, after filter.Universe
	for _, issuer := range v.Universe {
		before.Blocks = append(before.Blocks, issuer.block(issuer.Before))
		after.Blocks = append(after.Blocks, issuer.block(issuer.After))
	}
	for _, format := range registry.Formats() {
		base := must(format.Build(t.Context(), &before, nil))(t).Full
		built := must(format.Build(t.Context(), &after, base))(t)
		v.Files = append(v.Files, filterVector{format.Name(), base, built.Full, built.Delta, built.Packed})
	}
	slices.SortFunc(v.Files, func(a, b filterVector) int { return strings.Compare(a.Format, b.Format) })
	return v
}
