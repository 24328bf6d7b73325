// Package blob reads byte strings by their digests, wherever they are kept.
package blob

import (
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/formats"
)

// Getter gives blobs that match their names. It is safe for concurrent use.
type Getter interface {
	// Blob returns a blob. Given a buf, it may use that room and the result is
	// the caller's own. Given nil, the caller must not change the result.
	Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error)
}

// A MalformedError reports a blob that matches its digest and yet is not what
// the publisher said it is. Unlike a damaged file, it is the publisher's doing.
type MalformedError struct {
	Ref formats.Ref
	Err error
}

func (e *MalformedError) Error() string { return fmt.Sprintf("blob %s: %v", e.Ref.Digest, e.Err) }
func (e *MalformedError) Unwrap() error { return e.Err }

// IsMalformed reports whether err holds a MalformedError that a newer program
// would give too.
func IsMalformed(err error) bool {
	_, ok := errors.AsType[*MalformedError](err)
	return ok && !errors.Is(err, formats.ErrVersion)
}

// Parse reads a blob and parses it.
func Parse[T any](ctx context.Context, blobs Getter, ref formats.Ref, parse func([]byte) (T, error)) (none T, _ error) {
	data, err := blobs.Blob(ctx, ref, nil)
	if err != nil {
		return none, err
	}
	value, err := parse(data)
	if err != nil {
		return none, &MalformedError{ref, err}
	}
	return value, nil
}

// Staged holds blobs in memory, in front of others. Put is not safe beside any
// other call.
type Staged struct {
	Under Getter // may be nil
	data  map[formats.Ref][]byte
}

// Put adds a blob and returns its name. Nil is no blob, with the zero name.
func (s *Staged) Put(data []byte) formats.Ref {
	if data == nil {
		return formats.Ref{}
	}
	if s.data == nil {
		s.data = map[formats.Ref][]byte{}
	}
	ref := formats.RefOf(data)
	s.data[ref] = data
	return ref
}

// Drop lets go of a blob that Under has too. Like Put, it is not safe beside any other call.
func (s *Staged) Drop(ref formats.Ref) { delete(s.data, ref) }

// Held returns a blob that was Put, or nil.
func (s *Staged) Held(ref formats.Ref) []byte { return s.data[ref] }

// Blob implements Getter.
func (s *Staged) Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error) {
	if data, ok := s.data[ref]; ok {
		if buf != nil { // the caller will reuse the result
			return append(buf[:0], data...), nil
		}
		return data, nil
	}
	if s.Under == nil {
		return nil, fmt.Errorf("no blob %s", ref.Digest)
	}
	return s.Under.Blob(ctx, ref, buf)
}
