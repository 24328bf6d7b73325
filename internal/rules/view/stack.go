// Package view answers for certificates from a release's tables and filters.
// The client and the CA's check both use it, so a CA signs the very answers
// that clients will give. It trusts the blobs that it is handed.
package view

import (
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A Key is what coverage and the filters need to know of a certificate.
type Key struct {
	Issuer    formats.Issuer
	Serial    formats.Serial
	NotBefore time.Time
	SCTs      []pki.SCT

	Fingerprint formats.Fingerprint
}

// KeyOf returns the key of c, which issuer signed.
func KeyOf(issuer formats.Issuer, c *pki.Certificate) Key {
	return Key{issuer, c.Serial, c.NotBefore, c.SCTs, formats.NewFingerprint(issuer, c.Issuer.Digest(), []byte(c.Serial))}
}

// A Stack is a full filter and the layered deltas since, oldest first. It is
// immutable.
type Stack struct {
	Rules  rules.Set
	Lists  *formats.Lists // of the newest layer
	Layers []Layer
}

// A Layer is one release's filter.
type Layer struct {
	Number  uint64
	Signers []formats.PublicKey
	Data    []byte
	Lifted  formats.Lifted

	// Every layer but the first says how the coverage of the layer before
	// differed, which costs far less than keeping each release's lists. Added has
	// the fingerprints that this release put on the lists. Before is the older
	// release's lists with only the fingerprints that this one took off.
	Added, Before *formats.Lists

	filter filter.Filter
}

// NewStack opens the filters of layers, the newest of which has the given lists.
func NewStack(set rules.Set, format filter.Format, lists *formats.Lists, layers ...Layer) (*Stack, error) {
	s := &Stack{set, lists, slices.Clone(layers)}
	for i := range s.Layers {
		if l := &s.Layers[i]; l.filter == nil {
			var err error
			if l.filter, err = format.Open(l.Data); err != nil {
				return nil, fmt.Errorf("the %s of release %d: %w", format.Name(), l.Number, err)
			}
		}
	}
	return s, nil
}

// Apply returns the stack after the next release, which has the same rules, the
// given lists and filter f. next.Data holds the blob that f.Download names.
func (s *Stack) Apply(format filter.Format, f formats.Filter, lists *formats.Lists, next Layer) (_ *Stack, err error) {
	want := f.Full
	if format.Layered() {
		want = f.Delta
	}
	if next.Data, err = format.Expand(s.Layers[0].Data, next.Data, lists.Issuers()); err != nil {
		return nil, fmt.Errorf("the %s delta of release %d: %w", format.Name(), next.Number, err)
	}
	if formats.RefOf(next.Data) != want {
		return nil, fmt.Errorf("the %s delta of release %d does not give the filter that the release names", format.Name(), next.Number)
	}
	if !format.Layered() {
		next.Lifted = nil
		return NewStack(s.Rules, format, lists, next)
	}
	next.Added, next.Before = difference(lists, s.Lists), difference(s.Lists, lists)
	return NewStack(s.Rules, format, lists, append(slices.Clip(s.Layers), next)...)
}

// difference returns the coverage of a, less the fingerprints that b has too.
func difference(a, b *formats.Lists) *formats.Lists {
	out := &formats.Lists{Logs: a.Logs}
	for _, row := range a.Rows {
		if other := b.Find(row.Issuer); other != nil {
			row.Covered = row.Covered.Minus(other.Covered)
		}
		if row.CT || !row.Declared.IsZero() || row.Covered.Len() > 0 {
			out.Rows = append(out.Rows, formats.IssuerLists{Issuer: row.Issuer, Declared: row.Declared, CT: row.CT, CTAfter: row.CTAfter, Covered: row.Covered})
		}
	}
	return out
}

func onList(lists *formats.Lists, k Key) bool {
	row := lists.Find(k.Issuer)
	return row != nil && row.Covered.Has(k.Fingerprint)
}

// coveredByRule reports whether a declaration or CT covers k.
func (s *Stack) coveredByRule(lists *formats.Lists, k Key) bool {
	row := lists.Find(k.Issuer)
	if row == nil {
		return false
	}
	return s.Rules.Declares(row.Declared, k.NotBefore) || row.CT && slices.ContainsFunc(k.SCTs, func(sct pki.SCT) bool {
		return sct.Millis > row.CTAfter && slices.ContainsFunc(lists.Logs, func(l filter.Interval) bool {
			return l.Log == sct.Log && l.Low <= sct.Millis && sct.Millis <= l.High
		})
	})
}

// Covers reports whether the newest release covers k, if it has not expired.
func (s *Stack) Covers(k Key) bool { return onList(s.Lists, k) || s.coveredByRule(s.Lists, k) }

// Revoked reports whether k, which is covered and has not expired, is revoked.
// It returns the layers that the answer rests on.
func (s *Stack) Revoked(k Key) (bool, []Layer) {
	i := len(s.Layers) - 1
	if s.Lists.Find(k.Issuer).Spared.Has(k.Fingerprint) {
		return false, s.Layers[i:]
	}
	for listed := onList(s.Lists, k); ; i-- {
		l := &s.Layers[i]
		if l.filter.Revoked(k.Issuer, []byte(k.Serial)) {
			return true, s.Layers[i:]
		}
		if i == 0 || l.Lifted.Has(k.Issuer, k.Serial) {
			return false, s.Layers[i:]
		}
		// A filter answers at random outside its own release's coverage.
		listed = listed && !onList(l.Added, k) || onList(l.Before, k)
		if !listed && !s.coveredByRule(l.Before, k) {
			return false, s.Layers[i:]
		}
	}
}
