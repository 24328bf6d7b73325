package verify

import (
	"fmt"

	"github.com/limelite-pki/limelite/formats"
)

// A ChainError reports a release that does not follow the ones before it.
type ChainError struct {
	Repeated bool // its number was used already
	text     string
}

func (e *ChainError) Error() string { return e.text }

// Follows checks that next may come after last, the latest release in the log
// of origin, and sealed, the latest with a seal. Either is nil if there is none.
// The error is a *ChainError.
func Follows(origin string, last, sealed, next *formats.Release) error {
	broken := func(problem string) error {
		return &ChainError{text: fmt.Sprintf("release %d %s", next.Number, problem)}
	}
	var number uint64
	var previous, base formats.Ref
	var baseNumber uint64
	if last != nil {
		number, previous = last.Number, last.Ref()
	}
	if sealed != nil {
		baseNumber, base = sealed.Number, sealed.Ref()
	}
	switch {
	case next.Origin != origin:
		return broken("is of another log, " + next.Origin)
	case next.Number <= number:
		return &ChainError{true, fmt.Sprintf("the log has two releases numbered %d", next.Number)}
	case next.Number != number+1 || next.Previous != previous:
		return broken("does not extend the release before it")
	case next.BaseNumber != baseNumber || next.Base != base:
		return broken("does not start its deltas from the last sealed release")
	case sealed != nil && next.Time.Before(sealed.Time):
		return broken(fmt.Sprintf("is dated before release %d", sealed.Number))
	}
	return nil
}
