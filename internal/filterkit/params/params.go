// Package params reads and writes the parameter file, which chooses a cascade's
// hash and the false-positive rates of its layers. docs/reference/filters.md is the manual.
package params

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// The layers that may have a rate. The top layer's follows from the counts, and
// bounds a build's memory. The layers after the last follow the default rule,
// which ends any cascade well before its 255th.
const (
	FirstLayer = 2
	LastLayer  = 64
)

// MaxSize is the size in bytes of the largest file.
const MaxSize = 64 << 10

const formatName = "parameters"

// A File is the content of a parameter file.
//
//	limelite/parameters/v1
//	hash NAME
//	layer N RATE    for each layer that has a rate, in order
type File struct {
	Hash  Hash
	Rates Rates
}

// Rates holds each layer's rate under the layer's number.
type Rates [LastLayer + 1]Rate

// Default returns the parameters of a cascade that has no file.
func Default() File { return File{Hash: SHA256} }

// At returns the rate of any layer, or zero.
func (r *Rates) At(layer int) Rate {
	if layer > LastLayer {
		return 0
	}
	return r[layer]
}

// Marshal returns the one form that is logged.
func (f File) Marshal() []byte {
	out := fmt.Appendf(nil, "%shash %s\n", envelope.Header(formatName), f.Hash)
	for layer, rate := range f.Rates {
		if rate != 0 {
			out = fmt.Appendf(out, "layer %d %s\n", layer, rate)
		}
	}
	return out
}

// MarshalText returns the same as Marshal.
func (f File) MarshalText() ([]byte, error) { return f.Marshal(), nil }

// ParseLogged reads only what Marshal writes.
func ParseLogged(data []byte) (File, error) {
	if _, err := envelope.Cut(data, formatName); err != nil {
		return File{}, err
	}
	f, err := Parse(data)
	if err == nil && !bytes.Equal(f.Marshal(), data) {
		err = errors.New("the parameters are not in their one logged form")
	}
	return f, err
}

// Parse reads a file as a person may have saved it: in any Unicode encoding,
// letter case, spacing and order of lines, and with comments after a "#".
func Parse(data []byte) (File, error) {
	if len(data) > MaxSize {
		return File{}, fmt.Errorf("over %d KiB, too large for a parameter file", MaxSize>>10)
	}
	data, err := text.Decode(data)
	if err != nil {
		return File{}, err
	}
	var f File
	read, started := readHeader, false
	for i, line := range strings.Split(strings.TrimRight(string(data), "\x00\x1a"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(strings.ToLower(line))
		if len(words) == 0 {
			continue
		}
		if err := read(words); err != nil {
			return File{}, fmt.Errorf("line %d: %w", i+1, err)
		}
		read, started = f.readLine, true
	}
	switch {
	case !started:
		return File{}, readHeader(nil)
	case f.Hash == 0:
		return File{}, fmt.Errorf(`no line names the hash: add "hash %s" for the default`, SHA256)
	}
	return f, nil
}

func readHeader(words []string) error {
	_, err := envelope.Cut([]byte(strings.Join(words, " ")+"\n"), formatName)
	if err != nil && !errors.Is(err, envelope.ErrVersion) {
		return fmt.Errorf("a parameter file starts with %q", strings.TrimSpace(envelope.Header(formatName)))
	}
	return err
}

func (f *File) readLine(words []string) (err error) {
	switch {
	case words[0] == "hash" && len(words) == 2:
		if f.Hash != 0 {
			return errors.New("the hash is named twice")
		}
		f.Hash, err = ParseHash(words[1])
	case words[0] == "layer" && len(words) == 3:
		layer, bad := strconv.Atoi(words[1])
		if bad != nil || layer < FirstLayer || layer > LastLayer {
			return fmt.Errorf("layer %.20q is not a number from %d to %d", words[1], FirstLayer, LastLayer)
		}
		if f.Rates[layer] != 0 {
			return fmt.Errorf("layer %d has two rates", layer)
		}
		f.Rates[layer], err = parseRate(words[2])
	default:
		err = fmt.Errorf(`%.60q is not "hash NAME" or "layer N RATE"`, strings.Join(words, " "))
	}
	return err
}
