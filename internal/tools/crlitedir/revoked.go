package crlitedir

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/filter"
)

// Reasons is one of Mozilla's sets of RFC 5280 reason codes.
type Reasons int

// The sets of reasons.
const (
	All       Reasons = iota
	Specified         // all but unspecified, and codes that RFC 5280 does not define
	Priority          // keyCompromise, cessationOfOperation and privilegeWithdrawn
)

// ParseReasons returns the set that String names.
func ParseReasons(name string) (Reasons, error) {
	for r := All; r <= Priority; r++ {
		if r.String() == name {
			return r, nil
		}
	}
	return 0, fmt.Errorf("unknown set of reasons %q: use all, specified or priority", name)
}

// String returns "all", "specified" or "priority".
func (r Reasons) String() string { return [...]string{"all", "specified", "priority"}[r] }

func (r Reasons) has(code byte) bool {
	switch r {
	case Specified:
		return code != 0 && code != 7 && code <= 10
	case Priority:
		return code == 1 || code == 5 || code == 9
	}
	return true
}

// listed returns the serials that revocations finds.
func (r *reader) listed(ctx context.Context, path string, reasons Reasons) (serials filter.Serials, err error) {
	err = r.revocations(ctx, path, reasons, func(serial []byte) {
		// Doubling touches far less fresh memory than append's small steps.
		if cap(serials)-len(serials) <= len(serial) {
			serials = slices.Grow(serials, len(serials))
		}
		serials = serials.Append(serial)
	})
	return serials, err
}

// revocations calls add with each serial that the file revokes for one of the
// reasons. An empty path stands for an empty file.
func (r *reader) revocations(ctx context.Context, path string, reasons Reasons, add func(serial []byte)) error {
	if path == "" {
		return nil
	}
	entry := make([]byte, 0, 1+filter.MaxSerial)
	return r.read(ctx, path, 0, math.MaxInt64, func(text, _ []byte) (lines int, err error) {
		for ; len(text) > 0; lines++ {
			var line []byte
			if line, text = cutLine(text); len(line) == 0 {
				continue
			}
			entry, ok := appendHex(entry, line, 1+filter.MaxSerial)
			if !ok || len(entry) < 2 {
				return lines, malformed(line, errors.New("is not a reason code and a serial of 1 to 255 bytes, in hex"))
			}
			if reasons.has(entry[0]) {
				add(entry[1:])
			}
		}
		return lines, nil
	})
}
