// Package text reads text as editors and shells save it, reads the names and
// durations that users write, and makes text from any source safe to print.
package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	bom = "\ufeff"

	// sniffSize is how much of a text decides its encoding.
	sniffSize = 4096
)

// Decode returns data as UTF-8 with LF line ends. It reads UTF-8, UTF-16 and
// UTF-32, with or without a byte-order mark, and takes CRLF and CR for line
// ends. A mark that starts a later line, where files were joined, goes too.
//
// Bytes that are not UTF-8 pass through unchanged: nothing says which code page
// they are in. Broken UTF-16 or UTF-32 is an error. The result may be data itself.
func Decode(data []byte) ([]byte, error) {
	if e := sniff(data); e.width > 1 {
		var err error
		if data, err = io.ReadAll(e.reader(bufio.NewReader(bytes.NewReader(data)))); err != nil {
			return nil, err
		}
	}
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		for i, b := range data {
			if b == '\r' {
				data[i] = '\n' // ReplaceAll made a copy
			}
		}
	}
	if !bytes.Contains(data, []byte(bom)) {
		return data, nil
	}
	out := make([]byte, 0, len(data))
	for line := range bytes.Lines(data) {
		out = append(out, trimMarks(line)...)
	}
	return out, nil
}

// NewScanner returns a scanner of the lines that [Decode] would give, for text
// that is too large to hold.
func NewScanner(r io.Reader) *bufio.Scanner {
	br := bufio.NewReaderSize(r, sniffSize)
	head, err := br.Peek(sniffSize)
	if err != nil {
		// Peek hands over the error, and r need not give it twice.
		br = bufio.NewReader(io.MultiReader(bytes.NewReader(head), failingReader{err}))
	}
	s := bufio.NewScanner(sniff(head).reader(br))
	s.Split(scanLine)
	return s
}

type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }

func scanLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	for i, b := range data {
		switch {
		case b > '\r':
		case b == '\r' && i+1 == len(data) && !atEOF:
			return 0, nil, nil // an LF may follow
		case b == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, trimMarks(data[:i]), nil
		case b == '\r' || b == '\n':
			return i + 1, trimMarks(data[:i]), nil
		}
	}
	if line = trimMarks(data); !atEOF || len(line) == 0 {
		return 0, nil, nil
	}
	return len(data), line, nil
}

func trimMarks(line []byte) []byte {
	for bytes.HasPrefix(line, []byte(bom)) {
		line = line[len(bom):]
	}
	return line
}

// An encoding is UTF-8, UTF-16 or UTF-32, by the bytes in its code unit.
type encoding struct {
	width int
	order binary.ByteOrder
}

// sniff tells the encoding by its byte-order mark or, failing that, by where
// the zero bytes fall. Every file that Limelite reads is largely ASCII, and a
// wide encoding pads each ASCII character with zeros on one side.
func sniff(data []byte) encoding {
	// The marks and the padding of UTF-32 also fit UTF-16, so it comes first.
	wide := [...]encoding{
		{4, binary.LittleEndian}, {4, binary.BigEndian},
		{2, binary.LittleEndian}, {2, binary.BigEndian},
	}
	for _, e := range wide {
		if len(data) >= e.width && e.unit(data) == '\ufeff' {
			return e
		}
	}
	best, most := encoding{width: 1}, 0
	// Zeros at the very end may be no more than the end of a C string.
	head := data[:min(len(data), sniffSize)]
	if bytes.HasPrefix(head, []byte(bom)) || bytes.IndexByte(bytes.TrimRight(head, "\x00"), 0) < 0 {
		return best
	}
	for _, e := range wide {
		ascii := 0
		for rest := head; len(rest) >= e.width; rest = rest[e.width:] {
			if u := e.unit(rest); '\t' <= u && u <= '~' {
				ascii++
			}
		}
		if ascii > most && 8*ascii*e.width >= len(head) {
			best, most = e, ascii
		}
	}
	return best
}

func (e encoding) unit(b []byte) rune {
	if e.width == 2 {
		return rune(e.order.Uint16(b))
	}
	return rune(e.order.Uint32(b))
}

// reader returns the content of r in UTF-8.
func (e encoding) reader(r *bufio.Reader) io.Reader {
	if e.width == 1 {
		return r
	}
	return &wideReader{encoding: e, r: r}
}

// A wideReader turns UTF-16 or UTF-32 into UTF-8. It stops at what is not a
// character, where other decoders put U+FFFD and hide the damage.
type wideReader struct {
	encoding
	r       *bufio.Reader
	offset  int64
	decoded bytes.Buffer
	err     error
}

func (w *wideReader) Read(p []byte) (int, error) {
	for w.err == nil && w.decoded.Len() < min(len(p), sniffSize) {
		var c rune
		if c, w.err = w.char(); w.err == nil {
			w.decoded.WriteRune(c)
		}
	}
	if w.decoded.Len() == 0 {
		return 0, w.err
	}
	return w.decoded.Read(p)
}

func (w *wideReader) char() (rune, error) {
	b, err := w.r.Peek(4)
	if err != nil && (len(b) == 0 || !errors.Is(err, io.EOF)) {
		return 0, err
	}
	if len(b) < w.width {
		return 0, fmt.Errorf("UTF-%d text ends in the middle of a character: it was cut short, or joined to text in another encoding", 8*w.width)
	}
	c, size := w.unit(b), w.width
	if w.width == 2 && len(b) == 4 {
		if pair := utf16.DecodeRune(c, w.unit(b[2:])); pair != utf8.RuneError {
			c, size = pair, 4
		}
	}
	if !utf8.ValidRune(c) {
		return 0, fmt.Errorf("UTF-%d text has an invalid character at byte %d", 8*w.width, w.offset)
	}
	w.offset += int64(size)
	_, err = w.r.Discard(size)
	return c, err
}
