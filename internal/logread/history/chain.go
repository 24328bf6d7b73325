package history

import (
	"fmt"

	"github.com/limelite-pki/limelite/formats"
)

// A Chain is what a reader remembers of the releases so far.
type Chain struct {
	Last   *formats.Release // nil in a log without releases
	Sealed *formats.Release // the latest with a seal, or nil
}

// Open reports whether the last release that a walk has passed still lacks its seal.
func (c *Chain) Open() bool { return c.Last != c.Sealed }

// Seals reports whether s is a seal of the last release. It checks no signature.
func (c *Chain) Seals(s *formats.Seal) bool { return c.Last != nil && s.Release == c.Last.Ref() }

func (c *Chain) pass(e Event) {
	if e.Release != nil {
		c.Last = e.Release
	} else if e.Seal != nil && c.Seals(e.Seal) {
		c.Sealed = c.Last
	}
}

// A ChainError reports a release that does not follow the ones before it.
type ChainError struct {
	Repeated bool // its number was used already
	text     string
}

func (e *ChainError) Error() string { return e.text }

// Follows checks that next may come after c in the log of origin. The error is a *ChainError.
func (c *Chain) Follows(origin string, next *formats.Release) error {
	last, sealed := c.Last, c.Sealed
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
	case sealed != nil:
		return CheckRules(sealed, next)
	}
	return nil
}

// CheckRules checks that the rules do not go back from a sealed release to a later
// one. The error is a *ChainError.
func CheckRules(sealed, later *formats.Release) error {
	if later.Rules >= sealed.Rules {
		return nil
	}
	return &ChainError{text: fmt.Sprintf("release %d follows rules %d, after release %d followed rules %d", later.Number, later.Rules, sealed.Number, sealed.Rules)}
}
