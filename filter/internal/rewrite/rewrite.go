// Package rewrite is what the formats share whose delta turns one full filter
// into the next.
package rewrite

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
)

// A Check is the start of the SHA-256 of the filter that a delta must give. It
// catches damage and a wrong base, and is no defence against a forger.
type Check [8]byte

// CheckOf returns the check of a full filter.
func CheckOf(full []byte) Check {
	digest := sha256.Sum256(full)
	return Check(digest[:])
}

// A Codec reads one format, whose parsed filters are of type F.
type Codec[F filter.Filter] struct {
	Name  string
	Parse func(full []byte) (F, error)

	// Apply returns the filter that delta makes of base, and the check that delta
	// states. It leaves base as it is.
	Apply func(base F, delta []byte) (full []byte, stated Check, err error)
}

// Open implements [filter.Format].
func (c Codec[F]) Open(data []byte) (filter.Filter, error) {
	f, err := c.Parse(data)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Build gives build the parsed base, or the zero F if there is none, and checks
// that the delta which it returns leads to its full filter.
func (c Codec[F]) Build(base []byte, build func(base F) (filter.Built, error)) (filter.Built, error) {
	var old F
	if base == nil {
		return build(old)
	}
	old, err := c.Parse(base)
	if err != nil {
		return filter.Built{}, fmt.Errorf("base: %w", err)
	}
	built, err := build(old)
	if err != nil {
		return filter.Built{}, err
	}
	full, err := c.apply(old, built.Delta)
	if err == nil && !bytes.Equal(full, built.Full) {
		err = errors.New("the base and the delta give another filter")
	}
	if err != nil {
		return filter.Built{}, fmt.Errorf("checking the new delta: %w", err)
	}
	return built, nil
}

// Expand returns the full filter that delta makes of base.
func (c Codec[F]) Expand(base, delta []byte) ([]byte, error) {
	old, err := c.Parse(base)
	if err != nil {
		return nil, fmt.Errorf("base: %w", err)
	}
	return c.apply(old, delta)
}

func (c Codec[F]) apply(base F, delta []byte) ([]byte, error) {
	full, stated, err := c.Apply(base, delta)
	if err == nil && CheckOf(full) != stated {
		err = errors.New("the result has the wrong digest")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot apply the %s delta to this base: %w", c.Name, err)
	}
	return full, nil
}
