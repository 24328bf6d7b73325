package pki

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Covers reports whether the scopes together cover c for all reasons, as in
// RFC 5280, section 6.3.3. They must be scopes of the issuer that signed c.
// The caller first drops any anchored scope whose anchors it does not trust.
func Covers(scopes []formats.Scope, c *Certificate) bool {
	return reasonsCovered(scopes, c) == formats.AllReasons
}

// InScope is like Covers, for all the scopes that a release has of an issuer.
func InScope(scopes, borrowed, own []formats.Scope, c *Certificate) bool {
	disclosed := func(s formats.Scope) bool { return s.Disclosed }
	if slices.ContainsFunc(scopes, disclosed) && len(c.CRLURLs()) > 0 {
		// Its own CRL may be one that the CA did not disclose.
		scopes = slices.DeleteFunc(slices.Clone(scopes), disclosed)
	}
	if len(borrowed) > 0 && !Touches(own, c) {
		scopes = slices.Concat(scopes, borrowed)
	}
	return Covers(scopes, c)
}

// Touches is like Covers, but one reason is enough.
func Touches(scopes []formats.Scope, c *Certificate) bool { return reasonsCovered(scopes, c) != 0 }

// Applies reports whether a tied revocation of c's serial is one of c. own is the
// issuer's [Verdict.Own].
func Applies(t revset.Tie, own []formats.Scope, c *Certificate) bool {
	return (t.Scope == nil || Touches([]formats.Scope{*t.Scope}, c)) && (!t.Peer || !Touches(own, c)) && !Touches(t.Unless, c)
}

func reasonsCovered(scopes []formats.Scope, c *Certificate) formats.Reasons {
	if len(scopes) == 0 {
		return 0
	}
	issuer := c.Issuer.Digest()
	// The last step of section 6.3.3 takes every name of the issuer for a point.
	altNames := reader{rest: c.altNames}
	implied := point{append(altNames.names(tagSequence), generalName{tagDirectoryName, c.Issuer}), formats.AllReasons, c.Issuer}
	var covered formats.Reasons
	for _, p := range append(parsePoints(c.points, c.Issuer), implied) {
		names, crlIssuer := p.names.digests(), p.crlIssuer.Digest()
		if crlIssuer == issuer {
			crlIssuer = formats.Digest{}
		}
		for _, s := range scopes {
			switch {
			case s.Name != issuer || s.CRLIssuer != crlIssuer:
			case s.OnlyUsers && c.kind != kindUser, s.OnlyCAs && c.kind != kindCA:
			case len(s.Points) == 0 || intersect(s.Points, names):
				covered |= s.Reasons & p.reasons
			}
		}
	}
	return covered
}

func intersect(a, b []formats.Digest) bool {
	return slices.ContainsFunc(a, func(d formats.Digest) bool { return slices.Contains(b, d) })
}

// everything returns the scope of a full CRL.
func everything(name formats.Digest) formats.Scope {
	return formats.Scope{Name: name, Reasons: formats.AllReasons}
}

// includes reports whether every certificate in b is certain to be in a,
// reasons aside.
func includes(a, b formats.Scope) bool {
	if a.Name != b.Name || a.CRLIssuer != b.CRLIssuer || a.OnlyUsers && !b.OnlyUsers || a.OnlyCAs && !b.OnlyCAs {
		return false
	}
	outside := func(d formats.Digest) bool { return !slices.Contains(a.Points, d) }
	return len(a.Points) == 0 || len(b.Points) > 0 && !slices.ContainsFunc(b.Points, outside)
}

// overlaps reports whether a and b are meant for some of the same revocations.
func overlaps(a, b formats.Scope) bool {
	if a.Name != b.Name || a.Reasons&b.Reasons == 0 || a.OnlyUsers && b.OnlyCAs || a.OnlyCAs && b.OnlyUsers {
		return false
	}
	return len(a.Points) == 0 || len(b.Points) == 0 || intersect(a.Points, b.Points)
}

// HasScope reports whether one of the scopes equals s in every field.
func HasScope(scopes []formats.Scope, s formats.Scope) bool {
	return slices.ContainsFunc(scopes, func(t formats.Scope) bool {
		return compareScopes(s, t) == 0 && s.Anchored == t.Anchored && s.Disclosed == t.Disclosed
	})
}

// compareScopes orders scopes by every field but Anchored and Disclosed.
func compareScopes(a, b formats.Scope) int {
	return cmp.Or(
		a.Name.Compare(b.Name),
		a.CRLIssuer.Compare(b.CRLIssuer),
		slices.CompareFunc(a.Points, b.Points, formats.Digest.Compare),
		compareBools(a.OnlyUsers, b.OnlyUsers),
		compareBools(a.OnlyCAs, b.OnlyCAs),
		cmp.Compare(a.Reasons, b.Reasons),
	)
}

// compareBools puts false first.
func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
