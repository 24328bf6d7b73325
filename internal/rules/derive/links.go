package derive

import (
	"slices"

	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// link gives an issuer its unexpired links, those of its certificates and those
// that are carried. Each has its parent's word, or else the status that is carried.
func (j *Judged) link(is *Issuer) {
	var links []revset.Link
	links, is.root = is.Dossier.Links()
	links = slices.Concat(is.past.Links, links)
	slices.SortStableFunc(links, revset.Link.Compare)
	for _, l := range slices.CompactFunc(links, sameLink) {
		if now := j.rate(l); now.Revoked || !rated(l) {
			l = now
		}
		if !l.NotAfter.Before(j.Time) {
			is.Links = append(is.Links, l)
		}
	}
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
		case !rated(l) || parent == nil || is == nil:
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
