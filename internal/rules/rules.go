// Package rules holds the parameters of derivation that a client must know too.
// They are fixed by the version that a release names, so a publisher cannot
// choose a margin of its own.
package rules

import (
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// Version is the version of the derivation rules that this program publishes by.
const Version = 1

// Check returns an error if r follows rules that this program does not have.
func Check(r *formats.Release) error {
	if r.Rules != Version {
		return fmt.Errorf("release %d follows derivation rules %d: %w", r.Number, r.Rules, formats.ErrVersion)
	}
	return nil
}

// Backdating is how long before its issuance a certificate's notBefore may be.
const Backdating = 48 * time.Hour

// ClockSkew is how far apart the clocks of a publisher and a verifier may be.
const ClockSkew = time.Hour

// Declares reports whether a declaration, which may be zero, covers
// certificates with the given notBefore.
func Declares(declared, notBefore time.Time) bool {
	return !declared.IsZero() && notBefore.Before(declared.Add(-Backdating))
}

// Channel returns the test of whether a channel carries an RFC 5280 reason code.
func Channel(name string) (func(reason uint8) bool, error) {
	const keyCompromise, cessationOfOperation, privilegeWithdrawn = 1, 5, 9
	switch name {
	case formats.ChannelAll:
		return func(uint8) bool { return true }, nil
	case formats.ChannelPriority:
		return func(r uint8) bool { return r == keyCompromise || r == cessationOfOperation || r == privilegeWithdrawn }, nil
	}
	return nil, fmt.Errorf("channel %.64q is not all or priority", name)
}
