package derive

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

func (is *Issuer) info() formats.IssuerInfo {
	row := formats.IssuerInfo{Issuer: is.Issuer, SPKI: is.spki, Anchors: is.Manifest.Anchors, Scopes: is.Scopes}
	for _, name := range is.names {
		row.Names = append(row.Names, name)
	}
	return row
}

// AllGaps returns the verdict's gaps. The manifest's faults join them unless
// fresh CRLs speak of every certificate, in which case the faults cost nothing.
func (is *Issuer) AllGaps() []formats.Gap {
	gaps := slices.Clip(is.Gaps)
	if len(is.Disputes) > 0 {
		d := is.Disputes[0]
		detail := fmt.Sprintf("serial %.64s is revoked by the input %s, which cannot be used", d.Serials[0].String(), d.Input)
		if n := is.disputed(); n > 1 {
			detail += fmt.Sprintf(", and %d more by such inputs", n-1)
		}
		gaps = append(gaps, formats.Gap{Issuer: is.Issuer, Code: pki.GapDisputed, Detail: detail})
	}
	for _, name := range is.names {
		digest := name.Digest()
		if !slices.ContainsFunc(is.Scopes, func(s formats.Scope) bool { return s.Name == digest && Whole(s) }) {
			return slices.Concat(gaps, is.Manifest.Faults)
		}
	}
	return gaps
}

func (is *Issuer) disputed() (n int) {
	for _, d := range is.Disputes {
		n += len(d.Serials)
	}
	return n
}

// Whole reports whether a scope holds every certificate issued under its name.
func Whole(s formats.Scope) bool {
	return len(s.Points) == 0 && !s.Disclosed && !s.OnlyUsers && !s.OnlyCAs && s.CRLIssuer == formats.Digest{} &&
		s.Reasons&formats.AllReasons == formats.AllReasons
}

// lists returns the issuer's lists, once the survey is finished.
//
// Outside CT coverage, every revoked serial is covered from the release that
// first revokes it. It stays off the list only if both its shard and its CA's
// revocation date put it under the declaration, so neither a backdated
// revocation nor a publisher's false date can hide it.
func (s *survey) lists() formats.IssuerLists {
	m := s.Manifest
	for _, r := range s.Revoked {
		declared := s.placesOf(r.Serial)&inDeclared != 0 && s.declares(r)
		if !declared && !m.CT {
			s.covered = append(s.covered, formats.NewFingerprint(m.Issuer, r.Name, []byte(r.Serial)))
		}
	}
	lists := s.signedLists()
	lists.Covered = formats.NewList(s.covered)
	return lists
}

// declares reports whether the date of a revocation is under the declaration.
func (is *Issuer) declares(r pki.Revocation) bool {
	return !r.Date().IsZero() && is.Rules.Declares(is.Manifest.Declared, r.Date())
}

// signedLists returns the lists that follow from the signed inputs alone.
func (is *Issuer) signedLists() formats.IssuerLists {
	m := is.Manifest
	var spared []formats.Fingerprint
	if names := is.namesOf(formats.ShardRef{}); len(names) > 1 && !is.ByCRL() {
		for _, r := range is.Revoked {
			for _, name := range names {
				if !slices.ContainsFunc(is.Revocations(r.Serial), func(o pki.Revocation) bool { return o.Name == name }) {
					spared = append(spared, formats.NewFingerprint(m.Issuer, name, []byte(r.Serial)))
				}
			}
		}
	}
	return formats.IssuerLists{
		Issuer:   m.Issuer,
		Declared: m.Declared,
		CT:       m.CT,
		CTAfter:  m.CTAfter,
		Vouched:  listOf(m.Issuer, is.Vouched),
		Spared:   formats.NewList(spared),
		Anchored: listOf(m.Issuer, is.anchored),
	}
}

func listOf(issuer formats.Issuer, certificates []pki.Vouch) formats.List {
	fps := make([]formats.Fingerprint, len(certificates))
	for i, c := range certificates {
		fps[i] = formats.NewFingerprint(issuer, c.Name, []byte(c.Serial))
	}
	return formats.NewList(fps)
}
