package crlitedir

import (
	"context"
	"errors"
	"math"
	"os"

	"github.com/limelite-pki/limelite/filter"
)

// parts divides a known file, so that a large issuer can keep every core busy.
// It returns at least one part.
func (r *reader) parts(path string) ([]filter.Part, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	_, wide, err := byteOrderMark(f)
	if err != nil {
		return nil, err
	}
	var parts []filter.Part
	var start int64
	for ; !wide && start+r.partSize < info.Size(); start += r.partSize {
		parts = append(parts, r.part(path, start, start+r.partSize))
	}
	return append(parts, r.part(path, start, math.MaxInt64)), nil
}

func (r *reader) part(path string, start, end int64) filter.Part {
	return func(ctx context.Context, yield func(filter.Serials) error) error {
		return r.read(ctx, path, start, end, func(text, scratch []byte) (int, error) {
			serials, lines, err := parseKnown(scratch[:0], text)
			if err != nil || len(serials) == 0 {
				return lines, err
			}
			return lines, yield(serials)
		})
	}
}

// parseKnown appends the serials of text to dst, and counts the lines it accepts.
func parseKnown(dst filter.Serials, text []byte) (_ filter.Serials, lines int, err error) {
	for ; ; lines++ {
		var plain int
		dst, text, plain = appendPlainLines(dst, text)
		if lines += plain; len(text) == 0 {
			return dst, lines, nil
		}
		var line []byte
		line, text = cutLine(text)
		if dst, err = appendKnown(dst, line); err != nil {
			return nil, lines, err
		}
	}
}

// appendKnown defines what one line of a known file means.
func appendKnown(dst filter.Serials, line []byte) (filter.Serials, error) {
	if len(line) == 0 {
		return dst, nil
	}
	if line[0] == '@' {
		if _, ok := appendHex(dst, line[1:], 8); !ok || len(line) != 1+16 {
			return nil, malformed(line, errors.New("is not @ and an expiry of 16 hex digits"))
		}
		return dst, nil
	}
	dst, ok := appendHex(append(dst, byte(len(line)/2)), line, filter.MaxSerial)
	if !ok {
		return nil, malformed(line, errors.New("is not a serial of 1 to 255 bytes in hex"))
	}
	return dst, nil
}
