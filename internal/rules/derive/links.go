package derive

import (
	"context"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// link gives each issuer its links, those of its certificates and those that are carried.
func (j *Judged) link(ctx context.Context, blobs blob.Getter) error {
	for _, is := range j.Issuers {
		var own []revset.Link
		own, is.root = is.Dossier.Links()
		is.Links = j.rateAll(slices.Concat(is.past.Links, own))
	}
	j.parkedLinks = map[formats.Issuer][]revset.Link{}
	for issuer, refs := range j.Parked {
		past, err := loadPast(ctx, blobs, refs)
		if err != nil {
			return err
		}
		j.parkedLinks[issuer] = j.rateAll(past.Links)
	}
	return nil
}

// rateAll returns the unexpired links. Each has its parent's word, or else the status that is carried.
func (j *Judged) rateAll(links []revset.Link) (unexpired []revset.Link) {
	slices.SortStableFunc(links, revset.Link.Compare)
	for _, l := range slices.CompactFunc(links, sameLink) {
		if now := j.rate(l); now.Revoked || !rated(l) {
			l = now
		}
		if !l.NotAfter.Before(j.Time) {
			unexpired = append(unexpired, l)
		}
	}
	return unexpired
}

func sameLink(a, b revset.Link) bool { return a.Compare(b) == 0 }

func rated(l revset.Link) bool { return l.Revoked || l.Doubted }

func unrated(l revset.Link) revset.Link {
	l.Revoked, l.Doubted, l.Reason, l.ParentKey = false, false, 0, nil
	return l
}

// parentOf returns a link's parent and its certificate, or nil if the release
// lacks the parent under that name.
func (j *Judged) parentOf(l revset.Link) (*Issuer, *pki.Certificate) {
	if parent := j.Find(l.Parent); parent != nil {
		for _, name := range parent.names {
			if name.Digest() == l.ParentName {
				return parent, pki.OfLink(l, name)
			}
		}
	}
	return nil, nil
}

// rate returns l with the status that its parent's verdict gives it.
func (j *Judged) rate(l revset.Link) revset.Link {
	l = unrated(l)
	parent, c := j.parentOf(l)
	if parent == nil {
		return l
	}
	for _, r := range parent.Against(c) {
		if !l.Revoked {
			l.Doubted = r.Tie.Anchored() || r.Tie.Disputed
			l.Revoked = !l.Doubted
			l.Reason, l.ParentKey = r.Reason, parent.spki
		}
	}
	return l
}

// carryLinks returns those of the base's links that the release would lose, or
// lose the status of. is may be nil.
func (j *Judged) carryLinks(is *Issuer, base []revset.Link) (carried []revset.Link) {
	var own []revset.Link
	if is != nil {
		own, _ = is.Dossier.Links()
	}
	for _, l := range base {
		parent, c := j.parentOf(l)
		switch {
		case !rated(l) || parent == nil:
		case rated(j.rate(l)), parent.Speaks(c) && (len(parent.limits()) == 0 || l.Reason == pki.ReasonHold):
			l = unrated(l) // the parent's word will do, as a lifetime ends no hold
		default:
			l.Revoked, l.Doubted = false, true
		}
		held := slices.ContainsFunc(own, func(o revset.Link) bool { return sameLink(o, l) })
		if !l.NotAfter.Before(j.Time) && (rated(l) || !held) {
			carried = append(carried, l)
		}
	}
	return carried
}
