package pki

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"iter"
	"slices"
	"unicode/utf16"
)

// A CertID hashes the issuer's name as the certificate spells it, which need not be
// as the CA's own certificate does. A hash cannot be put in normal form, so after
// rules 1 the publisher finds the spelling and logs it. It counts for the name whose
// digest it has, so a false one can do nothing.

// A certIndex finds CA certificates by OCSP CertID, hashing them on demand.
type certIndex struct {
	nodes     []*node
	spellings []Name
	byHash    map[crypto.Hash]map[certID][]*node
}

func (f *file) certIndex() *certIndex { return &certIndex{nodes: f.own, spellings: f.spellings} }

func (x *certIndex) lookup(id certID) []*node {
	if id.name == "" {
		return nil
	}
	return x.of(id.hash)[id]
}

// lookupKey is like lookup, whatever the name.
func (x *certIndex) lookupKey(id certID) []*node { return x.of(id.hash)[certID{id.hash, "", id.key}] }

func (x *certIndex) of(hash crypto.Hash) map[certID][]*node {
	if hash == 0 || x.byHash[hash] != nil {
		return x.byHash[hash]
	}
	byID := map[certID][]*node{}
	for _, n := range x.nodes {
		own := n.certID(hash)
		names := []string{own.name, ""}
		for _, name := range x.spellings {
			if name.Digest() == n.subject {
				names = append(names, string(sum(hash, name)))
			}
		}
		for _, own.name = range names {
			byID[own] = append(byID[own], n)
		}
	}
	if x.byHash == nil {
		x.byHash = map[crypto.Hash]map[certID][]*node{}
	}
	x.byHash[hash] = byID
	return byID
}

// spelledAs returns the spelling that id hashes, if it is one of these.
func spelledAs(spellings []Name, id certID) []Name {
	return slices.DeleteFunc(slices.Clone(spellings), func(name Name) bool { return string(sum(id.hash, name)) != id.name })
}

func sortedNames(names []Name) []Name {
	slices.SortFunc(names, func(a, b Name) int { return bytes.Compare(a, b) })
	return slices.CompactFunc(names, func(a, b Name) bool { return bytes.Equal(a, b) })
}

// learnSpelling looks for the spelling that id hashes, also among those of the
// certificates at hand.
func (g *gatherer) learnSpelling(id certID, cas []*node, crls []*CRL) {
	for _, n := range cas {
		g.files[n.key].learnSpelling(id, n, g.issued[n.key], crls)
	}
}

// guessSpellings finds the spellings that a dossier's responses need and it lacks, so
// that leaving one out does not silence a response.
func (f *file) guessSpellings(d Dossier) {
	index, tried := f.certIndex(), map[certID]bool{}
	for _, r := range d.Responses {
		for _, st := range r.statuses {
			if !tried[st.id] && index.lookup(st.id) == nil {
				for _, n := range index.lookupKey(st.id) {
					f.learnSpelling(st.id, n, nil, d.CRLs)
				}
			}
			tried[st.id] = true
		}
	}
}

// learnSpelling looks for the spelling of n's name that id hashes, among those of the
// certificates and CRLs, and those that other software would write.
func (f *file) learnSpelling(id certID, n *node, issued []*Certificate, crls []*CRL) {
	if len(spelledAs(f.spellings, id)) > 0 {
		return
	}
	seen := map[string]bool{}
	try := func(name Name) {
		if !seen[string(name)] && string(sum(id.hash, name)) == id.name && name.Digest() == n.subject {
			f.spellings = append(slices.Clip(f.spellings), name)
		}
		seen[string(name)] = true
	}
	for _, c := range issued {
		try(c.Issuer)
	}
	for _, c := range crls {
		try(c.Issuer)
	}
	for name := range n.Subject.respellings() {
		try(name)
	}
}

// respellings yields the name in each string type and in either case, and with its
// first attributes in any mix of PrintableString and UTF8String.
func (n Name) respellings() iter.Seq[Name] {
	const mixed = 8
	return func(yield func(Name) bool) {
		rdns, _ := n.rdns()
		var choices []func(i int, a attribute) byte
		for _, tag := range []byte{tagUTF8String, tagPrintableString, tagTeletexString, tagIA5String, tagBMPString} {
			choices = append(choices, func(int, attribute) byte { return tag }, func(_ int, a attribute) byte {
				if a.hasFixedType() {
					return a.tag
				}
				return tag
			})
		}
		for mix := range 1 << min(mixed, len(slices.Concat(rdns...))) {
			choices = append(choices, func(i int, a attribute) byte {
				if a.tag == tagIA5String {
					return a.tag
				}
				return [...]byte{tagUTF8String, tagPrintableString}[mix>>i&1]
			})
		}
		for _, fold := range []func([]byte) []byte{bytes.Clone, bytes.ToLower, bytes.ToUpper} {
			for _, choose := range choices {
				if !yield(respell(rdns, fold, choose)) {
					return
				}
			}
		}
	}
}

// hasFixedType reports whether X.520 or PKCS #9 gives the attribute one string type.
func (a attribute) hasFixedType() bool {
	return slices.Contains([]string{oidCountry, oidSerialNumber, oidEmailAddress, oidDomainComponent}, string(a.id))
}

func respell(rdns [][]attribute, fold func([]byte) []byte, choose func(i int, a attribute) byte) Name {
	var sets [][]byte
	i := 0
	for _, rdn := range rdns {
		var pairs [][]byte
		for _, a := range rdn {
			if text, ok := a.text(); ok {
				a.tag = choose(i, a)
				a.value = encodeText(a.tag, fold([]byte(text)))
			}
			pairs = append(pairs, encode(tagSequence, encode(tagOID, a.id), encode(a.tag, a.value)))
			i++
		}
		sets = append(sets, encode(tagSet, pairs...))
	}
	return encode(tagSequence, sets...)
}

func encodeText(tag byte, text []byte) (value []byte) {
	if tag == tagUTF8String {
		return text
	}
	for _, unit := range utf16.Encode(bytes.Runes(text)) {
		if tag == tagBMPString {
			value = binary.BigEndian.AppendUint16(value, unit)
		} else {
			value = append(value, byte(unit))
		}
	}
	return value
}
