package vacuum_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math/bits"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/vacuum"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

// This file follows docs/spec/filters.md step by step, with its names, and uses
// nothing of the package.

func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func bitlength(n uint64) uint64 { return uint64(bits.Len64(n)) }

func rangeOf(m, q uint64) uint64 {
	length := uint64(1)
	for (388-95*q)*(388-95*q)*length <= 29633*q*bitlength((m-1)/length) {
		length *= 2
	}
	return length
}

func whole(m uint64) uint64 {
	if m <= 65536 {
		return m
	}
	r := rangeOf(m, 4)
	return (m + r - 1) / r * r
}

func limitOf(w uint64) uint64 { return []uint64{16, 19, 23, 28}[w%4] << (w/4 - 3) }

type table struct {
	m, w    uint64
	buckets [][4]uint64
}

func (t table) alt(i, f uint64) uint64 {
	x := f * 0x9e3779b97f4a7c15
	x = x * x >> 32
	if t.m <= 65536 {
		return (2*(x*t.m>>32) + t.m - 1 - i) % t.m
	}
	length := rangeOf(t.m, 4-f%4)
	if f%4 == 3 {
		length *= 2
	}
	return i ^ (1 + x*(length-1)>>32)
}

func (t table) entryOf(digest [32]byte, depth int) uint64 {
	h := uint64(depth)
	for v := range slices.Chunk(digest[:], 8) {
		h = mix(h + binary.LittleEndian.Uint64(v))
	}
	i, f := h>>32*t.m>>32, 1+h%(1<<32)*(limitOf(t.w)-1)>>32
	return min(i, t.alt(i, f))*limitOf(t.w) + f
}

// replace puts f in a slot of bucket i that holds old.
func (t table) replace(i, old, f uint64) bool {
	b := t.buckets[i][:]
	s := slices.Index(b, old)
	if s >= 0 {
		b[s] = f
		slices.Sort(b)
	}
	return s >= 0
}

func (t table) lookAhead(i, f uint64) bool {
	for _, other := range t.buckets[i] {
		if t.replace(t.alt(i, other), 0, other) {
			return t.replace(i, other, f)
		}
	}
	return false
}

func (t table) insert(e uint64) bool {
	i, f := e/limitOf(t.w), e%limitOf(t.w)
	j := t.alt(i, f)
	if t.replace(i, 0, f) || t.replace(j, 0, f) || t.lookAhead(i, f) || t.lookAhead(j, f) {
		return true
	}
	s := j<<32 + f
	for range 500 {
		s = mix(s)
		out := t.buckets[j][s%4]
		t.replace(j, out, f)
		if f, j = out, t.alt(j, out); t.lookAhead(j, f) {
			return true
		}
	}
	return false
}

// A layer is a table, its entries, and the edit that it came by, if any.
type layer struct {
	table
	entries map[uint64]bool
	edit    [][]uint64
}

// edited returns old as edited to hold the keys, or false if an insertion fails.
func (old layer) edited(held [][32]byte, depth int) (layer, bool) {
	l := layer{table{old.m, old.w, slices.Clone(old.buckets)}, map[uint64]bool{}, make([][]uint64, 2)}
	for _, digest := range held {
		l.entries[l.entryOf(digest, depth)] = true
	}
	l.edit[0] = slices.DeleteFunc(slices.Sorted(maps.Keys(old.entries)), func(e uint64) bool { return l.entries[e] })
	l.edit[1] = slices.DeleteFunc(slices.Sorted(maps.Keys(l.entries)), func(e uint64) bool { return old.entries[e] })
	for _, e := range l.edit[0] {
		if i, f := e/limitOf(l.w), e%limitOf(l.w); !l.replace(i, f, 0) {
			l.replace(l.alt(i, f), f, 0)
		}
	}
	return l, !slices.ContainsFunc(l.edit[1], func(e uint64) bool { return !l.insert(e) })
}

func addLayer(base []layer, depth int, held [][32]byte, b uint64) layer {
	a, w := uint64(len(held)), uint64(16)
	for w < 108 && limitOf(w)*a < 28*b {
		w++
	}
	n := a - 3*a/limitOf(w)
	n += n/12 + 16
	m := whole((5*n + 18) / 19)
	if depth < len(base) && max(base[depth].w, w)-min(base[depth].w, w) <= 4 && 2*base[depth].m <= 3*m {
		if l, ok := base[depth].edited(held, depth); ok && len(l.edit[0])+len(l.edit[1]) <= len(l.entries) {
			return l
		}
	}
	for ; ; m = whole(m + m/32 + 1) {
		if l, ok := (layer{table: table{m, w, make([][4]uint64, m)}}).edited(held, depth); ok {
			return layer{l.table, l.entries, nil}
		}
	}
}

// construct leaves out the second try of step 2, which takes chosen serials.
func construct(revoked, good [][32]byte, base []layer) (inverted byte, layers []layer) {
	var g uint64
	for z := 0; ; z++ {
		numbers := map[uint64]bool{}
		for _, digest := range good {
			if v := binary.LittleEndian.Uint64(digest[:]); v%(1<<z) == 0 {
				numbers[v] = true
			}
		}
		if g = uint64(len(numbers)) << z; len(numbers) <= 4096 {
			break
		}
	}
	held, others, against := revoked, good, g
	if g < uint64(len(revoked)) {
		inverted, held, others, against = 1, good, revoked, uint64(len(revoked))
	}
	for depth := 0; len(held) > 0; depth++ {
		l := addLayer(base, depth, held, against)
		matching := slices.DeleteFunc(slices.Clone(others), func(d [32]byte) bool { return !l.entries[l.entryOf(d, depth)] })
		layers, held, others, against = append(layers, l), matching, held, uint64(len(held))
	}
	return inverted, layers
}

// A bitWriter appends to whole bytes.
type bitWriter struct {
	out  []byte
	used int // bits of the last byte
}

func (b *bitWriter) write(value, n uint64) {
	for i := range n {
		if b.used == 0 {
			b.out = append(b.out, 0)
		}
		b.out[len(b.out)-1] |= byte(value>>i&1) << b.used
		b.used = (b.used + 1) % 8
	}
}

func (t table) appendTo(out []byte) []byte {
	o, l := bitWriter{out: out}, t.w/4-3
	o.write(t.w, 8)
	o.write(t.m, 32)
	for _, fs := range t.buckets {
		a, b, c, d := fs[0]>>l, fs[1]>>l, fs[2]>>l, fs[3]>>l
		o.write(a+b*(b+1)/2+c*(c+1)*(c+2)/6+d*(d+1)*(d+2)*(d+3)/24, 12+t.w%4)
		for _, f := range fs {
			o.write(f, l)
		}
	}
	return o.out
}

func (t table) appendList(out []byte, list []uint64) []byte {
	o, c := bitWriter{out: out}, uint64(len(list))
	o.write(c, 32)
	p := bitlength(t.m * limitOf(t.w) / max(c, 1) / 2)
	for i, gap := range list {
		if i > 0 {
			gap -= list[i-1] + 1
		}
		o.write(0, gap>>p)
		o.write(1, 1)
		o.write(gap, p)
	}
	return o.out
}

func encode(inverted byte, layers []layer) (full, delta []byte) {
	full = append([]byte("limelite/vacuum/v1\n"), inverted, byte(len(layers)))
	for _, l := range layers {
		full = l.appendTo(full)
	}
	check := sha256.Sum256(full)
	delta = slices.Concat([]byte("limelite/vacuum-delta/v1\n"), check[:8], []byte{inverted, byte(len(layers))})
	for _, l := range layers {
		if l.edit != nil {
			delta = l.appendList(l.appendList(append(delta, 0), l.edit[0]), l.edit[1])
		} else {
			delta = l.appendTo(delta)
		}
	}
	return full, delta
}

// Each release is the base of the next.
func TestAgainstTheDocument(t *testing.T) {
	var base []layer
	var built filter.Built
	for _, release := range []struct{ first, last, percent int }{
		{0, 20_000, 5}, {200, 20_200, 5}, {200, 21_000, 5}, {200, 21_000, 6}, {9000, 21_000, 6},
		{0, 6000, 90}, {60, 6060, 90}, {0, 100, 1}, {0, 520_000, 49},
	} {
		if testing.Short() && release.last > 100_000 { // the one that needs ranges
			continue
		}
		isRevoked := func(i int) bool { return i%100 < release.percent }
		digests := map[bool][][32]byte{}
		for i := release.first; i < release.last; i++ {
			issuer := filter.Issuer{byte(i % 3)}
			digests[isRevoked(i)] = append(digests[isRevoked(i)], sha256.Sum256(binary.LittleEndian.AppendUint64(issuer[:], uint64(i))))
		}
		inverted, layers := construct(digests[true], digests[false], base)
		full, delta := encode(inverted, layers)
		built = filtertest.Build(t, vacuum.Format{}, filtertest.Universe(release.first, release.last, isRevoked), built.Full)
		if !bytes.Equal(built.Full, full) || base != nil && !bytes.Equal(built.Delta, delta) {
			t.Fatalf("%+v: the bytes are not those of the document", release)
		}
		if base = layers; release.last > 100_000 && layers[0].m <= 65536 {
			t.Errorf("%+v: no table is large", release)
		}
	}
}
