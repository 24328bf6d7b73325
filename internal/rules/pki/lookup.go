package pki

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// OfSerial returns those of the revocations, which are in a verdict's order, that
// have exactly the given serial.
func OfSerial(revocations []Revocation, serial formats.Serial) []Revocation {
	start := sort.Search(len(revocations), func(i int) bool { return revocations[i].Serial >= serial })
	end := start
	for end < len(revocations) && revocations[end].Serial == serial {
		end++
	}
	return revocations[start:end]
}

// Listings returns the revocations, tied or not, of a serial under a name. They
// may spell it with more or fewer zeros.
func (v *Verdict) Listings(name formats.Digest, serial formats.Serial) (found []Revocation) {
	for _, all := range [][]Revocation{v.Revoked, v.Tied} {
		// The serial with the most zeros comes first, so it says how many to try.
		for s, zeros := revset.Trim(serial), ""; len(all) > 0 && strings.HasPrefix(string(all[0].Serial), zeros); zeros += "\x00" {
			for _, r := range OfSerial(all, formats.Serial(zeros)+s) {
				if r.Name == name && revset.Trim(r.Serial) == s {
					found = append(found, r)
				}
			}
		}
	}
	return found
}

// Against returns the revocations that count for c, the plain ones first.
func (v *Verdict) Against(c *Certificate) []Revocation {
	return slices.DeleteFunc(v.Listings(c.Issuer.Digest(), c.Serial), func(r Revocation) bool { return !Applies(r.Tie, v.Own, c) })
}

func compareRevocations(a, b Revocation) int {
	return cmp.Or(cmp.Compare(a.Serial, b.Serial), a.Name.Compare(b.Name))
}
