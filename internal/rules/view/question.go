package view

import (
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A question is one unexpired certificate of an issuer of the release.
type question struct {
	*View
	c     *pki.Certificate
	k     Key
	info  *formats.IssuerInfo
	lists *formats.IssuerLists
	row   *revset.Row

	// What the sets and the filters say of it.
	revoked bool
	layers  []Layer // that this rests on
	doubt   Answer  // why it cannot be good, though it is not revoked
}

func (q *question) answer(now time.Time) Answer {
	q.layers = q.Layers[len(q.Layers)-1:]
	q.askSets()
	covered := q.row.ByCRL || q.Covers(q.k)
	if !q.row.ByCRL && !q.revoked {
		q.askFilters(covered)
	}
	if !covered && !q.revoked && q.doubt.Reason == "" {
		a := Unknown(NotCovered, q.whyNotCovered(q.k))
		// Coverage by CT is the publisher's word, and takes revocations off the list.
		a.Suspect = q.c.IsCA && q.lists.CT && q.Probe(q.k, len(q.Layers))
		return a
	}
	vouched := q.lists.Vouched.Has(q.k.Fingerprint)
	inScope := pki.InScope(q.trusted(q.info.Scopes), q.trusted(q.row.Borrowed), q.row.Own, q.c)
	if anchor, missing := q.MissingAnchor(q.info); missing {
		differs := q.lists.Anchored.Has(q.k.Fingerprint)
		if differs || !inScope && !vouched && !q.revoked && q.doubt.Reason == "" && pki.InScope(q.info.Scopes, q.row.Borrowed, q.row.Own, q.c) {
			a := needsAnchor(anchor)
			a.Suspect = differs && !vouched
			return a
		}
	}
	a := Answer{CA: q.OwnCA(q.k.Issuer, q.layers)}
	switch limit := revset.Exceeded(q.row.Limits, q.c.NotBefore, q.c.NotAfter); {
	case q.Policy.OwnCA && a.CA == "":
		a = Unknown(NotSignedByCA, "the policy demands the signature of the issuer's own CA, and it is missing")
		a.Suspect, a.Firm = q.revoked || q.doubt.Suspect, q.revoked
	case q.revoked:
		a.Revoked, a.Oldest = true, q.layers[0].Number
	case q.doubt.Reason != "":
		return q.doubt
	case limit > 0:
		a.Reason = NotCovered
		a.Detail = fmt.Sprintf("the certificate lives longer than %.0f days, after which the publisher forgets its issuer's revocations", limit.Hours()/24)
	case q.Stale(now):
		a.Reason, a.Detail = Stale, q.WhyStale()
	case !inScope && !vouched:
		a.Reason, a.Detail = Gap, q.whyGap(q.k.Issuer)
		if urls := q.c.CRLURLs(); len(urls) > 0 {
			a.Detail += fmt.Sprintf("; its CRL is at %.200s", text.Printable(urls[0]))
		}
	default:
		a.Oldest = q.layers[0].Number
	}
	return a
}

func needsAnchor(anchor formats.Issuer) Answer {
	return Unknown(MissingAnchor, fmt.Sprintf("its CRL has another signer, which counts only with \"anchor %s\" in the policy", anchor))
}

// suspect notes why the certificate may be revoked.
func (q *question) suspect(a Answer) {
	if a.Suspect = true; q.doubt.Reason == "" {
		q.doubt = a
	}
}

// trusted returns the scopes that count under the policy's anchors.
func (q *question) trusted(scopes []formats.Scope) []formats.Scope {
	if _, missing := q.MissingAnchor(q.info); !missing {
		return scopes
	}
	return slices.DeleteFunc(slices.Clone(scopes), func(s formats.Scope) bool { return s.Anchored })
}

const otherSign = "a serial that differs from its own only by the sign byte is revoked"

func (q *question) askSets() {
	if len(q.row.Sets) == 0 {
		return
	}
	name := q.c.Issuer.Digest()
	own := revset.NewFingerprint(q.k.Issuer, name, q.k.Serial)
	twin := own
	if serial := revset.OtherSign(q.k.Serial); serial != "" {
		twin = revset.NewFingerprint(q.k.Issuer, name, serial)
	}
	for i := range q.row.Sets {
		s := &q.row.Sets[i]
		if !s.Has(own) && !s.Has(twin) {
			continue
		}
		cautious := s.Tie
		cautious.Unless = q.trusted(s.Unless)
		anchor, _ := q.MissingAnchor(q.info)
		switch {
		case !pki.Applies(cautious, q.trusted(q.row.Own), q.c):
		case s.Anchored() && !slices.Contains(q.Policy.Anchors, s.Anchor):
			q.suspect(needsAnchor(s.Anchor))
		case !pki.Applies(s.Tie, q.row.Own, q.c):
			q.suspect(needsAnchor(anchor))
		case s.Disputed:
			q.suspect(Unknown(Disputed, "an input revokes it or holds it, and cannot be relied on"+q.gapsOf(q.k.Issuer)))
		case !s.Has(own):
			q.suspect(Unknown(Disputed, otherSign))
		default:
			q.revoked = true
		}
	}
}

// askFilters asks about the certificate's serial, and about each other spelling
// that a CRL may have for it. After rules 1, the irregular ones are in the sets.
func (q *question) askFilters(covered bool) {
	serial := q.k.Serial
	irregular := revset.Irregular(serial)
	if covered && (q.Rules.Classic || !irregular) {
		q.revoked, q.layers = q.Revoked(q.k)
	}
	if q.revoked || !irregular && !q.Rules.Classic {
		return
	}
	trimmed := revset.Trim(serial)
	for _, other := range []formats.Serial{trimmed, "\x00" + trimmed, revset.OtherSign(serial)} {
		same := revset.Trim(other) == trimmed
		if other == "" || other == serial || !same && other != revset.OtherSign(serial) {
			continue
		}
		k := q.k
		k.Serial, k.Fingerprint = other, formats.NewFingerprint(k.Issuer, q.c.Issuer.Digest(), []byte(other))
		switch {
		case onList(q.Lists, k):
			if revoked, layers := q.Revoked(k); revoked && same {
				q.revoked, q.layers = true, layers
			} else if revoked {
				q.suspect(Unknown(Disputed, otherSign))
			}
		// Off the list a filter's no is certain, and its yes may be chance.
		case irregular && !revset.Irregular(other) && covered && (q.lists.CT || !q.lists.Declared.IsZero()) && q.Probe(k, len(q.Layers)):
			q.suspect(Unknown(Disputed, "its serial is not in DER's one positive form, and the filter cannot rule out that this form is revoked"))
		}
	}
}
