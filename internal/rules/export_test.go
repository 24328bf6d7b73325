package rules

import (
	"slices"
	"testing"
)

// Pretend makes s the newest version until the test ends, or forget is called.
// The test must not be parallel.
func Pretend(t *testing.T, s Set) (forget func()) {
	released := versions
	versions = append(slices.Clip(released), s)
	forget = func() { versions = released }
	t.Cleanup(forget)
	return forget
}
