package filterfile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// A Status is the first word of an answer.
type Status string

// The statuses.
const (
	Good    Status = "good"
	Revoked Status = "revoked"
	Unknown Status = "unknown"
)

// An Answer is what some files say together about one certificate.
type Answer struct {
	Issuer filter.Issuer `json:"issuer"`
	Serial string        `json:"serial"` // in hex
	Status Status        `json:"status"`
	Reason string        `json:"reason,omitempty"` // of Unknown
}

// String returns the status, and then the reason if there is one.
func (a Answer) String() string { return strings.TrimSpace(string(a.Status) + " " + a.Reason) }

// Query answers each line "ISSUERHEX SERIALHEX [LOGHEX:MILLIS...]" of r. It
// passes over blank lines and those that begin with "#", and ends at the first
// error.
func Query(files []*File, r io.Reader) iter.Seq2[Answer, error] {
	return func(yield func(Answer, error) bool) {
		lines := text.NewScanner(r)
		n := 1
		for ; lines.Scan(); n++ {
			fields := strings.Fields(lines.Text())
			if len(fields) == 0 || fields[0][0] == '#' {
				continue
			}
			q, err := parseQuestion(fields)
			if err != nil {
				yield(Answer{}, fmt.Errorf("line %d: %w", n, err))
				return
			}
			if !yield(q.answer(files), nil) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(Answer{}, fmt.Errorf("line %d: %w", n, err))
		}
	}
}

type question struct {
	issuer     filter.Issuer
	serial     []byte
	timestamps []loose.Timestamp
}

func parseQuestion(fields []string) (q question, err error) {
	if len(fields) < 2 {
		return question{}, errors.New("want ISSUERHEX SERIALHEX [LOGHEX:MILLIS...]")
	}
	if q.issuer, err = filter.ParseIssuer(fields[0]); err != nil {
		return question{}, err
	}
	if q.serial, err = hex.DecodeString(fields[1]); err != nil || len(q.serial) > filter.MaxSerial {
		return question{}, fmt.Errorf("serial %.80q is not 1 to %d bytes in hex", fields[1], filter.MaxSerial)
	}
	for _, field := range fields[2:] {
		logHex, decimal, _ := strings.Cut(field, ":")
		log, logErr := hex.DecodeString(logHex)
		millis, millisErr := strconv.ParseUint(decimal, 10, 64)
		if logErr != nil || millisErr != nil || len(log) != len(loose.Timestamp{}.Log) {
			return question{}, fmt.Errorf("SCT %.100q is not 64 hex digits, a colon and milliseconds", field)
		}
		q.timestamps = append(q.timestamps, loose.Timestamp{Log: [32]byte(log), Millis: millis})
	}
	return q, nil
}

// answer takes the strongest of the files' verdicts.
func (q question) answer(files []*File) Answer {
	strongest := loose.Silent
	for _, f := range files {
		strongest = max(strongest, f.parsed.Ask(q.issuer, q.serial, q.timestamps))
	}
	a := Answer{Issuer: q.issuer, Serial: hex.EncodeToString(q.serial), Status: Unknown}
	switch strongest {
	case loose.Revoked:
		a.Status = Revoked
	case loose.Good:
		a.Status = Good
	case loose.NotEnrolled:
		a.Reason = "not enrolled: no filter has this issuer"
	case loose.NotCovered:
		a.Reason = "not covered: no SCT lies in a filter's coverage"
	case loose.Silent:
		a.Reason = "no filter: a stash lists revocations only"
	}
	return a
}
