package formats

import (
	"encoding/binary"
	"fmt"
)

// The binary formats share one notation. After the header line, integers are
// big-endian, "bytes" is a u32 length and that many bytes, and "list of X" is a
// u32 count and that many X.

func appendCount(out []byte, n int) []byte { return binary.BigEndian.AppendUint32(out, uint32(n)) }

func appendBytes(out, b []byte) []byte { return append(appendCount(out, len(b)), b...) }

func appendList[T any](out []byte, list []T, appendOne func([]byte, T) []byte) []byte {
	out = appendCount(out, len(list))
	for _, e := range list {
		out = appendOne(out, e)
	}
	return out
}

func appendHash[T ~[32]byte](out []byte, h T) []byte { return append(out, h[:]...) }

func appendFlags(out []byte, flags ...bool) []byte {
	var b byte
	for i, set := range flags {
		if set {
			b |= 1 << i
		}
	}
	return append(out, b)
}

// A decoder reads a binary format. Once it has failed it returns zeros.
type decoder struct {
	name string
	rest []byte
	err  error
}

func newDecoder(data []byte, name string) *decoder {
	rest, err := cutHeader(data, name)
	return &decoder{name, rest, err}
}

// require fails the decoder unless ok.
func (d *decoder) require(ok bool, otherwise string) {
	if !ok && d.err == nil {
		d.rest, d.err = nil, fmt.Errorf("malformed %s: %s", d.name, otherwise)
	}
}

// take returns the next n bytes, or nil.
func (d *decoder) take(n uint64) []byte {
	if d.require(n <= uint64(len(d.rest)), "the data is cut short"); d.err != nil {
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// uint reads an integer of size bytes.
func (d *decoder) uint(size uint64) (n uint64) {
	for _, b := range d.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (d *decoder) bytes() []byte { return d.take(d.uint(4)) }

func (d *decoder) digest() (h Digest) {
	copy(h[:], d.take(uint64(len(h))))
	return h
}

func (d *decoder) issuer() Issuer { return Issuer(d.digest()) }

func (d *decoder) flags(flags ...*bool) {
	b := d.uint(1)
	d.require(b>>len(flags) == 0, "an unknown flag is set")
	for i, f := range flags {
		*f = b>>i&1 == 1
	}
}

// decodeList grows its result as it reads, so a false count allocates nothing.
func decodeList[T any](d *decoder, one func() T) (list []T) {
	for n := d.uint(4); n > 0 && d.err == nil; n-- {
		list = append(list, one())
	}
	return list
}

func (d *decoder) close() error {
	d.require(len(d.rest) == 0, "the data has trailing bytes")
	return d.err
}
