package revset

import (
	"bytes"
	"errors"

	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/patch"
	"github.com/limelite-pki/limelite/internal/base/wire"
)

func isSets(table []byte) bool { return bytes.HasPrefix(table, []byte(envelope.Header("sets"))) }

// Patch returns a patch from one of a release's tables to the next, or nil if they
// are malformed. One more Rice code shifts all the bits after it, so sets are
// compared as they would be with eight bytes for each fingerprint:
//
//	limelite/sets-patch/v1 LF
//	size     u32: of the next table, spread out in that way
//	patch    as in package patch
func Patch(old, next []byte) []byte {
	if !isSets(old) {
		return patch.Make(old, next)
	}
	from, err1 := respell(old, packed, spread)
	to, err2 := respell(next, packed, spread)
	if err1 != nil || err2 != nil {
		return nil
	}
	return append(wire.AppendCount([]byte(envelope.Header("sets-patch")), len(to)), patch.Make(from, to)...)
}

// Apply returns the table of the given size that a patch makes of old, which may be
// any of a release's tables.
func Apply(old, changes []byte, size int64) ([]byte, error) {
	if !isSets(old) {
		return patch.Apply(old, changes, size)
	}
	d := wire.NewDecoder(changes, "sets-patch")
	spreadSize := int64(d.Uint(4))
	d.Require(spreadSize <= 2*size, "the size is out of range")
	steps := d.Take(uint64(len(d.Rest)))
	from, err := respell(old, packed, spread)
	if err := errors.Join(d.Close(), err); err != nil {
		return nil, err
	}
	to, err := patch.Apply(from, steps, spreadSize)
	if err != nil {
		return nil, err
	}
	return respell(to, spread, packed)
}

func respell(data []byte, from, to coding) ([]byte, error) {
	t, err := from.parse(data)
	if err != nil {
		return nil, err
	}
	return to.marshal(t), nil
}
