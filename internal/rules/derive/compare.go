package derive

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Miscarriage is how what a release carries for an issuer differs from what it must.
type Miscarriage struct {
	Issuer formats.Issuer

	// Dropped is a final revocation that it lacks, and Invented one that it should
	// not have. If both are nil, the difference is in something else.
	Dropped, Invented *pki.Revocation
}

func (m *Miscarriage) String() string {
	switch {
	case m.Dropped != nil:
		return fmt.Sprintf("serial %s of the issuer %s was revoked in the base release by the input %s, and is not carried over", m.Dropped.Serial, m.Issuer, m.Dropped.Input)
	case m.Invented != nil:
		return fmt.Sprintf("serial %s of the issuer %s is carried as revoked, and the base release gives no ground for that", m.Invented.Serial, m.Issuer)
	}
	return fmt.Sprintf("what is carried for the issuer %s is not what the base release gives: its grounds, links or limits differ", m.Issuer)
}

// Compare returns nil if now carries for an issuer just what it must.
func (c *Carrier) Compare(ctx context.Context, now *Judged, issuer formats.Issuer) (*Miscarriage, error) {
	staged := &blob.Staged{Under: c.blobs}
	parts, err := c.Parts(ctx, staged, now, issuer)
	if err != nil || slices.Equal(parts, now.CarriedRefs(issuer)) {
		return nil, err
	}
	want, err := LoadCarried(ctx, staged, parts)
	if err != nil {
		return nil, err
	}
	got, err := LoadCarried(ctx, staged, now.CarriedRefs(issuer))
	if err != nil {
		return nil, err
	}
	return &Miscarriage{issuer, firstLacking(want, got), firstLacking(got, want)}, nil
}

// firstLacking returns a revocation of a that b lacks, or nil.
func firstLacking(a, b *revset.Carried) *pki.Revocation {
	has := map[pki.Vouch]bool{}
	for _, g := range b.Groups {
		for _, e := range g.Entries {
			has[pki.Vouch{Name: g.Name, Serial: e.Serial}] = true
		}
	}
	for _, g := range a.Groups {
		for _, e := range g.Entries {
			if !has[pki.Vouch{Name: g.Name, Serial: e.Serial}] {
				return new(pki.NewRevocation(g.Ground, e))
			}
		}
	}
	return nil
}

// Omitted returns a revocation that belongs in the issuer's row of a channel's sets,
// and that row, which may be nil, has in no set of its tie.
func (is *Issuer) Omitted(row *revset.Row, channel string) *pki.Revocation {
	carries, err := rules.Channel(channel)
	if err != nil || row == nil {
		return nil
	}
	for r := range is.inSets(carries) {
		fp, tie := revset.NewFingerprint(is.Issuer, r.Name, r.Serial), is.tieOf(r).Key()
		if !slices.ContainsFunc(row.Sets, func(s revset.Set) bool { return s.Has(fp) && s.Key() == tie }) {
			return &r
		}
	}
	return nil
}

// A FalseLink is a certificate for another key, of which that key's row does not
// say what its parent does.
type FalseLink struct {
	revset.Link                // as the row has it, or else the base's
	Subject     formats.Issuer // whose row it is
	Dropped     bool           // the row lacks it, though it has not expired
}

// FalseLinks checks the links that name parent, in a channel's sets of the release
// that j is of. base is the release's base, or nil. It needs no other issuer's inputs.
func (j *Judged) FalseLinks(ctx context.Context, blobs blob.Getter, parent *Issuer, channel string, table revset.Table, base *formats.Release) (found []FalseLink, _ error) {
	carries, err := rules.Channel(channel)
	if err != nil {
		return nil, err
	}
	var old revset.Table
	if base != nil && !base.Sets(channel).Full.IsZero() {
		// Sets that cannot be read are the base's fault.
		if old, err = blob.Parse(ctx, blobs, base.Sets(channel).Full, revset.ParseTable); err != nil && !blob.IsMalformed(err) {
			return nil, err
		}
	}
	for _, row := range table {
		for _, l := range row.Links {
			if p, _ := j.parentOf(l); p != parent {
				continue
			}
			if want := j.rate(l); l.Revoked != (want.Revoked && carries(want.Reason)) {
				found = append(found, FalseLink{Link: l, Subject: row.Issuer})
			}
		}
	}
	for _, was := range old {
		row := table.Find(was.Issuer)
		for _, l := range was.Links {
			kept := row != nil && slices.ContainsFunc(row.Links, func(m revset.Link) bool { return sameLink(l, m) })
			if l.Parent == parent.Issuer && !kept && !l.NotAfter.Before(j.Time) {
				found = append(found, FalseLink{Link: l, Subject: was.Issuer, Dropped: true})
			}
		}
	}
	return found, nil
}
