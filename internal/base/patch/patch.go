// Package patch spells a blob as the changes from an older one.
//
//	limelite/patch/v1 LF
//	steps, to the end:
//	  literal    uvarint length, then that many new bytes
//	  copy       uvarint length, then a signed varint: how far the copy starts,
//	             in the old blob, from the end of the copy before
package patch

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/limelite-pki/limelite/internal/base/envelope"
)

// word is the shortest match that Make looks for.
const word = 8

// Make returns a patch from old to next. Only Apply defines the format: an
// auditor checks what a patch gives, and not how it was chosen.
func Make(old, next []byte) []byte {
	index := make(map[uint64]int, len(old)/word)
	for i := (len(old)/word - 1) * word; i >= 0; i -= word {
		index[binary.LittleEndian.Uint64(old[i:])] = i
	}
	out := []byte(envelope.Header("patch"))
	done, end := 0, 0 // how much of next is written, and where in old the last copy ended
	step := func(literal []byte, from, n int) {
		out = append(binary.AppendUvarint(out, uint64(len(literal))), literal...)
		out = binary.AppendVarint(binary.AppendUvarint(out, uint64(n)), int64(from-end))
		done, end = done+len(literal)+n, from+n
	}
	for i := 0; i+word <= len(next); {
		// A field that changed in place leaves the rest where it was.
		from := end + i - done
		if from > len(old) || !bytes.HasPrefix(old[from:], next[i:i+word]) {
			var ok bool
			if from, ok = index[binary.LittleEndian.Uint64(next[i:])]; !ok {
				i++
				continue
			}
		}
		for i > done && from > 0 && next[i-1] == old[from-1] {
			i, from = i-1, from-1
		}
		n := word
		for i+n < len(next) && from+n < len(old) && next[i+n] == old[from+n] {
			n++
		}
		step(next[done:i], from, n)
		i = done
	}
	if done < len(next) {
		step(next[done:], end, 0)
	}
	return out
}

// Apply returns the blob of the given size that patch makes of old.
func Apply(old, patch []byte, size int64) ([]byte, error) {
	malformed := errors.New("malformed patch")
	rest, err := envelope.Cut(patch, "patch")
	if err != nil {
		return nil, err
	}
	var out []byte
	var end int64
	for r := bytes.NewBuffer(rest); r.Len() > 0; {
		literal, err := binary.ReadUvarint(r)
		if err != nil || literal > uint64(r.Len()) {
			return nil, malformed
		}
		out = append(out, r.Next(int(literal))...)
		n, err1 := binary.ReadUvarint(r)
		skip, err2 := binary.ReadVarint(r)
		from := end + skip
		if err1 != nil || err2 != nil || from < 0 || from > int64(len(old)) || n > uint64(int64(len(old))-from) ||
			int64(len(out))+int64(n) > size {
			return nil, malformed
		}
		end = from + int64(n)
		out = append(out, old[from:end]...)
	}
	if int64(len(out)) != size {
		return nil, malformed
	}
	return out, nil
}
