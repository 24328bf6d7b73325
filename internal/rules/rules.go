// Package rules holds the parameters of derivation that a client must know too.
// They are fixed by the version that a release names, so a publisher cannot
// choose a margin of its own.
package rules

import (
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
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

// Formats returns every filter format, in order of name.
func Formats() []filter.Format {
	return []filter.Format{cascade.Format{}, clubcard.Format{}, vacuum.Format{}}
}

// Preferred returns the names of the formats, in the order in which a client
// chooses among them.
func Preferred() []string { return []string{"clubcard", "cascade", "vacuum"} }

// Format returns the filter format of the given name.
func Format(name string) (filter.Format, error) {
	for _, f := range Formats() {
		if f.Name() == name {
			return f, nil
		}
	}
	return nil, fmt.Errorf("filter format %.64q is not clubcard, cascade or vacuum", name)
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
