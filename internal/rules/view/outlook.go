package view

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// The kinds of coverage, as people are told them. An issuer has the first that applies.
const (
	ByCRL         = "crl"
	ByCT          = "ct"
	ByDeclaration = "declaration"
	ByList        = "list"
)

// An Outlook is what an issuer's valid certificates will read.
type Outlook struct {
	Kind string

	// Unknown says which will read unknown, though that kind covers them, and what
	// the publisher can do. It is empty if none will.
	Unknown string
}

// ListRemedy says how a publisher can cover more than the certificates on a list,
// under a version of the rules.
func ListRemedy(version uint64) string {
	if set, _ := rules.For(&formats.Release{Rules: version}); set.Classic {
		return `supply the certificates, or run limelite upgrade and set coverage = "crl" in the config`
	}
	return `supply the certificates, or set coverage = "crl" in the config`
}

// OutlookOf returns the outlook of an issuer with the given rows.
func OutlookOf(info *formats.IssuerInfo, lists *formats.IssuerLists, row *revset.Row) Outlook {
	o := Outlook{Kind: ByList}
	switch {
	case row.ByCRL:
		o.Kind = ByCRL
	case lists.CT:
		o.Kind = ByCT
	case !lists.Declared.IsZero():
		o.Kind = ByDeclaration
	}
	scopes := slices.Concat(info.Scopes, row.Borrowed)
	lacking := func(name []byte) bool { return !SpeaksOfAll(scopes, pki.Name(name).Digest()) }
	switch {
	case len(scopes) == 0 && lists.Vouched.Len() == 0:
		o.Unknown = "every valid certificate will read unknown, since there is no fresh CRL or OCSP response: supply one"
	case o.Kind != ByCRL || !slices.ContainsFunc(info.Names, lacking):
		// With the certificates at hand, a publisher reports just those that are out of scope.
	case len(scopes) == 0:
		o.Unknown = "a valid certificate with no fresh OCSP response will read unknown, since there is no fresh CRL: supply one"
	case !slices.ContainsFunc(scopes, func(s formats.Scope) bool { return !s.OnlyCAs }):
		o.Unknown = "a valid certificate that is not a CA's will read unknown, since its CRL is for CAs only: if it issues others, supply their CRL"
	default:
		o.Unknown = "a valid certificate will read unknown unless it names the distribution point of a CRL that was supplied, " +
			"since none is for all: supply every partition, and for certificates that name none, list them in crl_shards"
	}
	return o
}

// SpeaksOfAll reports whether the scopes speak of every end-entity certificate
// under a name. A disclosed set of partitions is taken at the CA's word.
func SpeaksOfAll(scopes []formats.Scope, name formats.Digest) bool {
	var reasons formats.Reasons
	for _, s := range scopes {
		if s.Name == name && len(s.Points) == 0 && !s.OnlyCAs && s.CRLIssuer == (formats.Digest{}) {
			reasons |= s.Reasons
		}
	}
	return reasons&formats.AllReasons == formats.AllReasons
}
