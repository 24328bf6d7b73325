// Package rules holds the versions of the rules by which inputs become filters,
// and filters become answers. A release names its version, so a publisher cannot
// choose a margin of its own, and one log may hold releases of several.
//
// Look the rules up with [For], and pass them down. The packages below this one
// apply them, and do no I/O.
package rules

import (
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// A Set is one version of the rules.
type Set struct {
	Version uint64

	// Backdating is how long before its issuance a certificate's notBefore may be.
	Backdating time.Duration

	// Classic is set for rules 1. They put every revocation in the filters, keep an
	// input for as long as one rests on it, and verify fewer algorithms. Later rules
	// add a table of sets, and carry revocations from one release to the next.
	Classic bool
}

// versions are in ascending order. One that was released never changes or leaves.
var versions = []Set{
	{Version: 1, Backdating: 48 * time.Hour, Classic: true},
	{Version: 2, Backdating: 48 * time.Hour},
}

// Newest returns the latest rules that this program has.
func Newest() Set { return versions[len(versions)-1] }

// For returns the rules that r follows. If this program does not have them, the
// error wraps formats.ErrVersion.
func For(r *formats.Release) (Set, error) {
	for _, s := range versions {
		if s.Version == r.Rules {
			return s, nil
		}
	}
	return Set{}, fmt.Errorf("release %d follows derivation rules %d: %w", r.Number, r.Rules, formats.ErrVersion)
}

// Next returns the rules of the release after last, which may be nil. A log stays on
// the rules that it has until the publisher's policy asks for later ones.
func Next(p *formats.Policy, last *formats.Release) (Set, error) {
	next := formats.Release{Number: 1, Rules: max(1, p.MinRules)}
	if last != nil {
		next.Number = last.Number + 1
		next.Rules = max(next.Rules, last.Rules)
	}
	return For(&next)
}

// Admit returns the rules of a log's newest release, if a policy accepts them.
func Admit(p *formats.Policy, newest *formats.Release) (Set, error) {
	if newest.Rules < p.MinRules {
		return Set{}, fmt.Errorf("release %d follows rules %d, and the policy has min-rules %d: the publisher must run limelite upgrade, and then publish",
			newest.Number, newest.Rules, p.MinRules)
	}
	return For(newest)
}

// Continues reports whether a filter's delta may lead from base, which may be nil,
// to r. It may not cross a change of rules, so a client's filters all follow one version.
func Continues(base, r *formats.Release) bool { return base != nil && base.Rules == r.Rules }

// ClockSkew is how far apart the clocks of a publisher and a verifier may be.
const ClockSkew = time.Hour

// Declares reports whether a declaration, which may be zero, covers
// certificates with the given notBefore.
func (s Set) Declares(declared, notBefore time.Time) bool {
	return !declared.IsZero() && notBefore.Before(s.CompleteBefore(declared))
}

// CompleteBefore returns the notBefore at which a declaration stops covering.
func (s Set) CompleteBefore(declared time.Time) time.Time { return declared.Add(-s.Backdating) }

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
