//go:build !purego

package crlitedir

import (
	"slices"

	"golang.org/x/sys/cpu"

	"github.com/limelite-pki/limelite/filter"
)

// appendPlainLines does the work of appendKnown for as many lines as hold only
// a short serial. It may stop at any line, and leaves the rest to appendKnown.
func appendPlainLines(dst filter.Serials, text []byte) (_ filter.Serials, rest []byte, lines int) {
	if !cpu.X86.HasAVX2 || !cpu.X86.HasBMI1 {
		return dst, text, 0
	}
	dst = slices.Grow(dst, len(text))
	written, read, lines := decodeAVX2(dst[len(dst):cap(dst)], text)
	return dst[:len(dst)+written], text[read:], lines
}

// decodeAVX2 needs dst to be at least as long as text.
//
//go:noescape
func decodeAVX2(dst, text []byte) (written, read, lines int)
