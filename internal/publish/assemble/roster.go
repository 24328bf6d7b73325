package assemble

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// Roster returns the keys of a publisher's cosigners in order, and then of those
// that are leaving.
func Roster(p *formats.Policy) formats.Roster {
	var roster formats.Roster
	for _, c := range slices.Concat(p.Cosigners, p.Leaving) {
		roster = append(roster, c.Key)
	}
	return roster
}
