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
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/base/text"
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
	timestamps []clubcard.Timestamp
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
		if logErr != nil || millisErr != nil || len(log) != len(clubcard.Timestamp{}.Log) {
			return question{}, fmt.Errorf("SCT %.100q is not 64 hex digits, a colon and milliseconds", field)
		}
		q.timestamps = append(q.timestamps, clubcard.Timestamp{Log: [32]byte(log), Millis: millis})
	}
	return q, nil
}

// answer takes the strongest of the files' statuses, in the order of
// clubcard.Status. A cascade has neither coverage nor a list of issuers, so it
// always answers. A stash speaks only of the keys that it holds.
func (q question) answer(files []*File) Answer {
	strongest, onlyStashes := clubcard.NotCovered, true
	for _, f := range files {
		card, isCard := f.filter.(*clubcard.Filter)
		_, isStash := f.filter.(*cascade.Stash)
		onlyStashes = onlyStashes && isStash
		switch {
		case isCard && len(q.timestamps) > 0:
			strongest = max(strongest, card.Status(q.issuer, q.serial, q.timestamps))
		case isCard:
			strongest = max(strongest, card.Lookup(q.issuer, q.serial))
		case f.filter.Revoked(q.issuer, q.serial):
			strongest = clubcard.Revoked
		case !isStash:
			strongest = max(strongest, clubcard.Good)
		}
	}
	a := Answer{Issuer: q.issuer, Serial: hex.EncodeToString(q.serial), Status: Unknown}
	switch {
	case strongest == clubcard.Revoked:
		a.Status = Revoked
	case strongest == clubcard.Good:
		a.Status = Good
	case strongest == clubcard.NotEnrolled:
		a.Reason = "not enrolled: no filter has this issuer"
	case onlyStashes:
		a.Reason = "no filter: a stash lists revocations only"
	default:
		a.Reason = "not covered: no SCT lies in a filter's coverage"
	}
	return a
}
