//go:build !amd64 || purego

package crlitedir

import "github.com/limelite-pki/limelite/filter"

func appendPlainLines(dst filter.Serials, text []byte) (_ filter.Serials, rest []byte, lines int) {
	return dst, text, 0
}
