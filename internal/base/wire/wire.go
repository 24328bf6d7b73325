// Package wire is the notation that the binary formats share. After the header
// line, integers are big-endian, "bytes" is a u32 length and that many bytes, and
// "list of X" is a u32 count and that many X.
package wire

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/internal/base/envelope"
)

// AppendCount appends a u32.
func AppendCount(out []byte, n int) []byte { return binary.BigEndian.AppendUint32(out, uint32(n)) }

// AppendBytes appends b after its length.
func AppendBytes(out, b []byte) []byte { return append(AppendCount(out, len(b)), b...) }

// AppendShort appends up to 255 bytes after a u8 length.
func AppendShort[T ~string](out []byte, s T) []byte { return append(append(out, byte(len(s))), s...) }

// AppendList appends a list.
func AppendList[T any](out []byte, list []T, appendOne func([]byte, T) []byte) []byte {
	out = AppendCount(out, len(list))
	for _, e := range list {
		out = appendOne(out, e)
	}
	return out
}

// AppendHash appends 32 bytes.
func AppendHash[T ~[32]byte](out []byte, h T) []byte { return append(out, h[:]...) }

// AppendTime appends the seconds since the epoch, as an i64.
func AppendTime(out []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(out, uint64(t.Unix()))
}

// AppendFlags appends one byte, with the first flag in its lowest bit.
func AppendFlags(out []byte, flags ...bool) []byte {
	var b byte
	for i, set := range flags {
		if set {
			b |= 1 << i
		}
	}
	return append(out, b)
}

// A Decoder reads a binary format. Once it has failed it returns zeros.
type Decoder struct {
	Rest []byte

	name string
	err  error
}

// NewDecoder starts to read the named format.
func NewDecoder(data []byte, name string) *Decoder {
	rest, err := envelope.Cut(data, name)
	return &Decoder{rest, name, err}
}

// Require fails the decoder unless ok.
func (d *Decoder) Require(ok bool, otherwise string) {
	if !ok && d.err == nil {
		d.Rest = nil
		d.err = fmt.Errorf("malformed %s: %s", d.name, otherwise)
	}
}

// Take returns the next n bytes, or nil.
func (d *Decoder) Take(n uint64) []byte {
	if d.Require(n <= uint64(len(d.Rest)), "the data is cut short"); d.err != nil {
		return nil
	}
	b := d.Rest[:n:n]
	d.Rest = d.Rest[n:]
	return b
}

// Uint reads an integer of size bytes.
func (d *Decoder) Uint(size uint64) (n uint64) {
	for _, b := range d.Take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

// Bytes reads what AppendBytes wrote.
func (d *Decoder) Bytes() []byte { return d.Take(d.Uint(4)) }

// Short reads what AppendShort wrote.
func (d *Decoder) Short() []byte { return d.Take(d.Uint(1)) }

// Hash reads 32 bytes.
func (d *Decoder) Hash() (h [32]byte) {
	copy(h[:], d.Take(uint64(len(h))))
	return h
}

// Time reads what AppendTime wrote.
func (d *Decoder) Time() time.Time {
	seconds := int64(d.Uint(8))
	d.Require(-1<<40 < seconds && seconds < 1<<40, "a time is out of range")
	return time.Unix(seconds, 0).UTC()
}

// Flags reads what AppendFlags wrote.
func (d *Decoder) Flags(flags ...*bool) {
	b := d.Uint(1)
	d.Require(b>>len(flags) == 0, "an unknown flag is set")
	for i, f := range flags {
		*f = b>>i&1 == 1
	}
}

// List reads a list. It grows its result as it reads, so a false count allocates nothing.
func List[T any](d *Decoder, one func() T) (list []T) {
	for n := d.Uint(4); n > 0 && d.err == nil; n-- {
		list = append(list, one())
	}
	return list
}

// Hashes reads a list of 32 bytes.
func Hashes[T ~[32]byte](d *Decoder) []T { return List(d, func() T { return d.Hash() }) }

// Close returns the first error, or an error if bytes are left.
func (d *Decoder) Close() error {
	d.Require(len(d.Rest) == 0, "the data has trailing bytes")
	return d.err
}

// Ascending reports whether s is sorted and has no repeats.
func Ascending[T any](s []T, compare func(a, b T) int) bool {
	for i := 1; i < len(s); i++ {
		if compare(s[i-1], s[i]) >= 0 {
			return false
		}
	}
	return true
}
