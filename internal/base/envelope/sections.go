// Package envelope is what every stored format has around its content. Each
// starts with the line "limelite/NAME/v1". State files go on with named byte
// strings and a checksum:
//
//	limelite/FORMAT/v1 LF
//	NAME LENGTH LF, then that many bytes    for each section
//	sha256 DIGEST LF                        of all that comes before
//
// The checksum finds damage in bytes that no signature covers. It is no defence
// against forgery.
package envelope

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strconv"
)

const trailerSize = len("sha256 \n") + 2*sha256.Size

func trailer(body []byte) []byte { return fmt.Appendf(nil, "sha256 %x\n", sha256.Sum256(body)) }

// A Writer builds a file.
type Writer struct{ data []byte }

// NewWriter starts a file of the named format.
func NewWriter(format string) *Writer { return NewWriterOf(format, 1) }

// NewWriterOf starts a file in a later version of the format.
func NewWriterOf(format string, version int) *Writer {
	return &Writer{[]byte(HeaderOf(format, version))}
}

// Add appends a section.
func (w *Writer) Add(name string, content []byte) {
	w.data = append(fmt.Appendf(w.data, "%s %d\n", name, len(content)), content...)
}

// Finish returns the file.
func (w *Writer) Finish() []byte { return append(w.data, trailer(w.data)...) }

// A Reader takes a file's sections in order, and remembers the first error.
type Reader struct {
	format string
	rest   []byte
	err    error
}

// NewReader checks the header and checksum of a file of the named format.
func NewReader(format string, data []byte) *Reader {
	r := &Reader{format: format}
	rest, err := Cut(data, format)
	body := data[:max(0, len(data)-trailerSize)]
	switch {
	case err != nil:
		r.err = err
	case len(rest) < trailerSize || !bytes.Equal(data[len(body):], trailer(body)):
		r.err = fmt.Errorf("%s is damaged: its checksum does not match", format)
	default:
		r.rest = rest[:len(rest)-trailerSize]
	}
	return r
}

// More reports whether a section is left to read.
func (r *Reader) More() bool { return r.err == nil && len(r.rest) > 0 }

// Is reports whether the next section has the given name.
func (r *Reader) Is(name string) bool { return r.More() && bytes.HasPrefix(r.rest, []byte(name+" ")) }

// Next returns the next section, which must have the given name.
func (r *Reader) Next(name string) []byte {
	if r.err != nil {
		return nil
	}
	line, rest, ended := bytes.Cut(r.rest, []byte("\n"))
	length, ok := bytes.CutPrefix(line, []byte(name+" "))
	n, err := strconv.Atoi(string(length))
	if !ended || !ok || err != nil || n < 0 || n > len(rest) || strconv.Itoa(n) != string(length) {
		r.err = fmt.Errorf("malformed %s: no %s section", r.format, name)
		return nil
	}
	r.rest = rest[n:]
	return rest[:n:n]
}

// Close returns the first error, or an error if sections are left.
func (r *Reader) Close() error {
	if r.More() {
		return fmt.Errorf("malformed %s: it has an unknown section", r.format)
	}
	return r.err
}
