// Package promise has the receipt that a log gives for a submitted CRL or OCSP
// response, and the test of whether a release keeps to it. The publisher runs that
// test on each draft, and the auditor on each sealed release, so the two cannot disagree.
package promise

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
)

// MaxAhead is how long after it is given a receipt's time may be.
const MaxAhead = 10 * time.Minute

// A Receipt promises that no sealed release dated from Time until the input's
// nextUpdate answers good for what the input revokes. It is a file of two sections:
//
//	promise    a c2sp.org/signed-note under the log's key
//	input      the CRL or response, in DER
//
// The note's text is below. The second line of a checkpoint is a number, so neither
// can pass for the other.
//
//	limelite/promise/v1
//	origin ORIGIN
//	input REF
//	time TIME
type Receipt struct {
	Origin string
	Time   time.Time
	Input  *Input
}

func (r *Receipt) text() string {
	return fmt.Sprintf("%sorigin %s\ninput %s\ntime %s\n", envelope.Header("promise"), r.Origin, r.Input.Ref, r.Time.UTC().Format(time.RFC3339))
}

// Binds reports whether the promise is about a release, should that be sealed.
func (r *Receipt) Binds(release *formats.Release) bool {
	return release.Origin == r.Origin && !release.Time.Before(r.Time) && !release.Time.After(r.Input.Until)
}

// Sign returns the receipt's note.
func (r *Receipt) Sign(signers ...note.Signer) ([]byte, error) {
	return note.Sign(&note.Note{Text: r.text()}, signers...)
}

// File joins a signed note to its input. The input is there so that a log cannot
// escape its promise by losing it.
func File(signed []byte, in *Input) []byte {
	w := envelope.NewWriter("receipt")
	w.Add("promise", signed)
	w.Add("input", in.DER)
	return w.Finish()
}

// Open returns the receipt in a file, if a log key of the policy has signed it.
func Open(policy *formats.Policy, file []byte) (*Receipt, error) {
	sections := envelope.NewReader("receipt", file)
	signed := sections.Next("promise")
	der := sections.Next("input")
	if err := sections.Close(); err != nil {
		return nil, err
	}
	body, err := envelope.Cut(signed, "promise")
	if err != nil {
		return nil, err
	}
	lines := bytes.SplitN(body, []byte("\n"), 4)
	if len(lines) < 4 {
		return nil, errMalformed
	}
	r := &Receipt{Origin: strings.TrimPrefix(string(lines[0]), "origin ")}
	if r.Time, err = time.Parse(time.RFC3339, strings.TrimPrefix(string(lines[2]), "time ")); err != nil {
		return nil, errMalformed
	}
	var keys []note.Verifier
	for _, l := range policy.Logs {
		if l.Verifier.Name() == r.Origin {
			keys = append(keys, l.Verifier)
		}
	}
	n, err := note.Open(signed, note.VerifierList(keys...))
	if err != nil {
		return nil, fmt.Errorf("the receipt is not signed by a key that the policy gives for %.80q", r.Origin)
	}
	if r.Input, err = ParseInput(der); err != nil {
		return nil, err
	}
	if n.Text != r.text() {
		return nil, errMalformed
	}
	return r, nil
}

var errMalformed = errors.New("malformed receipt: its promise is of another input, or not in its one valid form")
