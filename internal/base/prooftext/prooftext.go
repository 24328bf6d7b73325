// Package prooftext spells Merkle proofs as c2sp.org does: a prefix and a number,
// a base64 hash on each line, and an empty line.
package prooftext

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/tlog"
)

// A Prefix is what comes before a proof's number.
type Prefix string

// The prefixes.
const (
	Inclusion   Prefix = "c2sp.org/tlog-proof@v1\nindex "
	Consistency Prefix = "old " // of c2sp.org/tlog-witness
)

// Marshal encodes a proof.
func (p Prefix) Marshal(n int64, hashes []tlog.Hash) []byte {
	out := fmt.Appendf(nil, "%s%d\n", p, n)
	for _, h := range hashes {
		out = fmt.Appendf(out, "%s\n", h)
	}
	return append(out, '\n')
}

// Parse decodes a proof, in its one valid form.
func (p Prefix) Parse(data []byte) (n int64, hashes []tlog.Hash, _ error) {
	malformed := errors.New("malformed proof")
	words := strings.Fields(strings.TrimPrefix(string(data), string(p)))
	if len(words) == 0 || len(words) > 1+63 {
		return 0, nil, malformed
	}
	n, err := strconv.ParseInt(words[0], 10, 64)
	hashes = make([]tlog.Hash, len(words)-1)
	for i := 0; i < len(hashes) && err == nil; i++ {
		hashes[i], err = tlog.ParseHash(words[1+i])
	}
	if err != nil || n < 0 || !bytes.Equal(p.Marshal(n, hashes), data) {
		return 0, nil, malformed
	}
	return n, hashes, nil
}
