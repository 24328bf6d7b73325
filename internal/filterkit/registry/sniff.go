package registry

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// Sniff parses a loose file of any format, or a stash, going by its first bytes.
//
// A stash has no header, and the count with which it starts may look like a
// format's magic. So it is tried first: a filter is not a run of stash records to
// its very end.
func Sniff(data []byte) (loose.File, error) {
	var stashErr error
	if mayBeStash(data) {
		var stash loose.File
		if stash, stashErr = openStash(data); stashErr == nil {
			return stash, nil
		}
	}
	for _, e := range Entries() {
		if e.DeltaMagic != "" && bytes.HasPrefix(data, []byte(e.DeltaMagic)) {
			return loose.File{}, fmt.Errorf("a %s delta has no answers of its own: give the full filter of its release", e.Noun)
		}
	}
	f, err := openFilter(data)
	if err != nil && stashErr != nil && data[3] == 0 { // a count that a real stash could have
		return loose.File{}, stashErr
	}
	return f, err
}

func openFilter(data []byte) (loose.File, error) {
	for _, e := range Entries() {
		if slices.ContainsFunc(e.Magic, func(magic string) bool { return bytes.HasPrefix(data, []byte(magic)) }) {
			return e.Open(data)
		}
	}
	kinds := words(func(e Entry) string { return "a " + e.Noun }, all)
	return loose.File{}, fmt.Errorf("not %s", series(append(kinds, "a stash"), "or"))
}
