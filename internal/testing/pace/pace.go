// Package pace lets a test say that it is too long for make quick and make race,
// which both run with -short, or even for make test.
package pace

import (
	"os"
	"testing"
)

// Long skips the test under -short.
func Long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("a long test")
	}
}

// LongConcurrent is like Long, but never skips under the race detector. It is for
// a test of work that runs side by side, in a way that no quick test shows.
func LongConcurrent(t *testing.T) {
	t.Helper()
	if !raceDetector {
		Long(t)
	}
}

// Exhaustive skips the test, unless make exhaustive is running it.
func Exhaustive(t *testing.T) {
	t.Helper()
	if os.Getenv("LIMELITE_EXHAUSTIVE") == "" {
		t.Skip("an exhaustive test: run make exhaustive, or set LIMELITE_EXHAUSTIVE=1")
	}
}
