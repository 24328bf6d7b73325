package ct

import (
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A result is a worker's answer to a task. It is in [sections].
//
//	limelite/ct-result/v1
//	task       the SHA-256 of the task
//	worker     its name
//	failure    why it could not read the range; empty if it could
//	subtrees   32 bytes each: see subtreesOf
//	issuers    as in a segment
//	entries    as in a segment, but one for every entry of the range: a final
//	           certificate has only its timestamp
type result struct {
	task            formats.Digest
	worker, failure string
	subtrees        []formats.Digest
	table
}

const resultFormat = "ct-result"

var errResult = errors.New("malformed " + resultFormat)

func (r *result) marshal() []byte {
	var subtrees []byte
	for _, hash := range r.subtrees {
		subtrees = append(subtrees, hash[:]...)
	}
	w := envelope.NewWriter(resultFormat)
	w.Add("task", r.task[:])
	w.Add("worker", []byte(r.worker))
	w.Add("failure", []byte(r.failure))
	w.Add("subtrees", subtrees)
	w.Add("issuers", r.issuers)
	w.Add("entries", r.entries)
	return w.Finish()
}

// parseResult returns an error unless data is a well-formed answer to t, and has
// the whole range.
func parseResult(data []byte, t task) (*result, error) {
	s := envelope.NewReader(resultFormat, data)
	r := &result{task: formats.Sum(t.marshal())}
	answers, worker, failure, subtrees := s.Next("task"), s.Next("worker"), s.Next("failure"), s.Next("subtrees")
	r.worker, r.issuers, r.entries = oneLine(string(worker)), s.Next("issuers"), s.Next("entries")
	if err := s.Close(); err != nil {
		return nil, err
	}
	var count uint64
	whole := r.each(func(e Entry, err error) bool {
		count++
		return err == nil && e.Millis <= ctclaim.MaxMillis
	})
	switch {
	case !slices.Equal(answers, r.task[:]):
		return nil, fmt.Errorf("worker %s answered another task", r.worker)
	case len(failure) > 0:
		return nil, fmt.Errorf("worker %s failed: %s", r.worker, oneLine(string(failure)))
	case !whole || count != t.end-t.start || len(subtrees) != len(subtreeLevels(t.start, t.end))*len(r.task):
		return nil, fmt.Errorf("worker %s: %w", r.worker, errResult)
	}
	for hash := range slices.Chunk(subtrees, len(r.task)) {
		r.subtrees = append(r.subtrees, formats.Digest(hash))
	}
	return r, nil
}

// leaves returns the n entries of a parsed result, without their hashes.
func (r *result) leaves(n uint64) []leaf {
	leaves := make([]leaf, 0, n)
	r.each(func(e Entry, _ error) bool {
		leaves = append(leaves, leaf{Entry: e})
		return true
	})
	return leaves
}

// sameEntries reports whether a worker's entries are those that were read here.
func sameEntries(theirs, ours []leaf) bool {
	return slices.EqualFunc(theirs, ours, func(a, b leaf) bool { return a.Entry == b.Entry && b.err == nil })
}
