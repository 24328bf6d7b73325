package pki

import (
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// warnings remarks on the file's sources and on the certificates it issued.
func (f *file) warnings(issued []*Certificate) []Warning {
	type remark struct {
		input   formats.Digest
		subject string
		inputs  map[formats.Digest]bool
	}
	var order []string
	remarks := map[string]*remark{}
	note := func(applies bool, in describable, text string) {
		if !applies {
			return
		}
		if remarks[text] == nil {
			order = append(order, text)
			remarks[text] = &remark{in.Digest(), in.describe(), map[formats.Digest]bool{}}
		}
		remarks[text].inputs[in.Digest()] = true
	}

	const sha1 = "signed with SHA-1, which is weak"
	undated := fmt.Sprintf("without a nextUpdate, so fresh for %.0f hours only", DefaultLife.Hours())
	for _, c := range issued {
		// Nothing rests on a root's signature of itself.
		note(c.usesSHA1() && c.Key() != f.issuer, c, sha1)
	}
	hasDelta := slices.ContainsFunc(f.sources, func(s *source) bool { return s.crl != nil && s.crl.IsDelta() })
	for _, s := range f.sources {
		if s.crl == nil {
			note(s.response.usesSHA1(), s.response, sha1)
			note(s.status.nextUpdate.IsZero(), s.response, undated)
			continue
		}
		note(s.crl.usesSHA1(), s.crl, sha1)
		note(s.crl.NextUpdate.IsZero(), s.crl, undated)
		note(s.crl.defect != "", s.crl, "unusable, for "+s.crl.defect)
		note(s.crl.repeats(s.scope.Name), s.crl, "lists a serial more than once")
		note(s.crl.freshest != nil && !hasDelta, s.crl, "announces delta CRLs, and none was supplied")
		note(s.byPeer(), s.crl, fmt.Sprintf("also counts for the key %.16s of the same name; if that key has a CRL "+
			"of its own, supply it, or set own_crls_only = true in its [[issuer]]", f.issuer))
	}
	listed := map[formats.Digest]bool{}
	for _, s := range f.sources {
		listed[s.scope.Name] = listed[s.scope.Name] || s.crl != nil
	}
	for _, o := range f.peerCRLs {
		cause := "neither key has certified the other"
		if o.perKey {
			cause = "it is marked as the list of one key"
		} else if f.ownCRLsOnly {
			cause = "that key has own_crls_only"
		}
		note(!listed[o.name], o, fmt.Sprintf("does not count for the key %.16s of the same name, since %s", f.issuer, cause))
	}

	for _, s := range f.yielded {
		fresh := func(own *source) bool { return own.crl != nil && own.fresh && includes(own.scope, s.scope) }
		note(!slices.ContainsFunc(f.sources, fresh), s.crl, fmt.Sprintf("does not count for the key %.16s of the same name, which keeps a list of its own; "+
			"if this has taken that list over, remove that issuer, and add it again without its old CRL", f.issuer))
	}

	var warnings []Warning
	for _, text := range order {
		r := remarks[text]
		if len(r.inputs) > 1 {
			r.subject += fmt.Sprintf(" and %d more inputs", len(r.inputs)-1)
		}
		warnings = append(warnings, Warning{r.input, f.issuer, r.subject + ": " + text})
	}
	return warnings
}

type describable interface {
	input
	describe() string
}

// repeats reports whether c lists a serial twice under the name. It compares
// 64-bit hashes, which is sure enough for a warning.
func (c *CRL) repeats(name formats.Digest) bool {
	var hashes []uint64
	h := fnv.New64a()
	for e := range c.entries(name) {
		h.Reset()
		h.Write(e.serial)
		hashes = append(hashes, h.Sum64())
	}
	slices.Sort(hashes)
	return len(slices.Compact(hashes)) < len(hashes)
}
