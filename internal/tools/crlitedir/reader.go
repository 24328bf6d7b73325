package crlitedir

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	partSize   = 4 << 20  // bytes of a known file in one part
	bufferSize = 64 << 10 // small enough to stay in cache; also the longest line
)

// A reader reads text files in pieces, and reuses its buffers.
type reader struct {
	partSize int64 // longer than a byte-order mark
	buffers  sync.Pool
}

type buffer struct{ text, scratch [bufferSize]byte }

func newReader(partSize int64) *reader {
	return &reader{partSize: partSize, buffers: sync.Pool{New: func() any { return new(buffer) }}}
}

// A parser consumes whole lines, each with its LF, and may use scratch, which
// is as long as text. It returns how many lines it accepted.
type parser func(text, scratch []byte) (lines int, err error)

// A syntaxError is a parser's complaint about the first line it did not accept.
type syntaxError struct{ error }

func malformed(line []byte, problem error) error {
	return syntaxError{fmt.Errorf("%.60q %w", line, problem)}
}

// read gives parse the lines of a file that begin at offsets from start up to,
// but not including, end. A UTF-16 file can only be read whole.
func (r *reader) read(ctx context.Context, path string, start, end int64, parse parser) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	buf := r.buffers.Get().(*buffer)
	defer r.buffers.Put(buf)

	src, at, err := seekLine(f, start)
	if err != nil {
		return err
	}
	first, lines, held := at, 0, 0
	for at < end {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := io.ReadFull(src, buf.text[held:])
		text := buf.text[:held+n]
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			text = append(text, '\n')
			end = min(end, at+int64(len(text)))
		} else if err != nil {
			return err
		}
		whole := bytes.LastIndexByte(text, '\n') + 1
		if whole == 0 {
			return locate(f, first, lines, malformed(text, errors.New("is too long")))
		}
		if left := end - at; left < int64(whole) {
			whole = int(left) + bytes.IndexByte(text[left-1:], '\n')
		}
		n, err = parse(text[:whole], buf.scratch[:])
		lines += n
		if errors.As(err, new(syntaxError)) {
			return locate(f, first, lines, err)
		} else if err != nil {
			return err
		}
		held = copy(buf.text[:], text[whole:])
		at += int64(whole)
	}
	return nil
}

// seekLine returns the text of f from the first line that begins at or after
// start, and the offset of that line.
func seekLine(f *os.File, start int64) (text io.Reader, at int64, err error) {
	if start == 0 {
		mark, wide, err := byteOrderMark(f)
		if wide {
			return transform.NewReader(f, unicode.BOMOverride(transform.Nop)), 0, nil
		}
		return from(f, mark), mark, err
	}
	var window [128]byte
	for at = start - 1; ; at += int64(len(window)) {
		n, err := f.ReadAt(window[:], at)
		if i := bytes.IndexByte(window[:n], '\n'); i >= 0 {
			at += int64(i) + 1
			return from(f, at), at, nil
		}
		if errors.Is(err, io.EOF) {
			return nil, math.MaxInt64, nil
		} else if err != nil {
			return nil, 0, err
		}
	}
}

func from(f *os.File, at int64) io.Reader { return io.NewSectionReader(f, at, math.MaxInt64-at) }

// byteOrderMark returns the length of the mark that f begins with, if any, and
// whether it announces UTF-16.
func byteOrderMark(f *os.File) (length int64, wide bool, err error) {
	var head [3]byte
	if _, err := f.ReadAt(head[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return 0, false, err
	}
	switch {
	case string(head[:]) == "\xef\xbb\xbf":
		return 3, false, nil
	case string(head[:2]) == "\xff\xfe", string(head[:2]) == "\xfe\xff":
		return 2, true, nil
	}
	return 0, false, nil
}

// locate adds the file and line to problem, which was found so many lines after
// an offset. Only a failure pays for counting the lines before the offset.
func locate(f *os.File, offset int64, lines int, problem error) error {
	before, buf := io.NewSectionReader(f, 0, offset), make([]byte, bufferSize)
	for {
		n, err := before.Read(buf)
		lines += bytes.Count(buf[:n], []byte{'\n'})
		if errors.Is(err, io.EOF) {
			return fmt.Errorf("%s:%d: %w", f.Name(), lines+1, problem)
		} else if err != nil {
			return err
		}
	}
}

// cutLine returns the first line of text without surrounding space, and the rest.
func cutLine(text []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(text, []byte{'\n'})
	return bytes.Trim(line, " \t\r"), rest
}

// appendHex decodes digits, which may spell at most limit bytes.
func appendHex(dst, digits []byte, limit int) (_ []byte, ok bool) {
	if len(digits) > 2*limit {
		return dst, false
	}
	dst, err := hex.AppendDecode(dst, digits)
	return dst, err == nil
}
