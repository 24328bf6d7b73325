package derive

import (
	"context"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// Unlisted returns those of the revocations that the issuer's covered list must
// have at the given time, and that lists lack. It reads shards only for a
// revocation that CT or the declaration may keep off the list.
func (is *Issuer) Unlisted(ctx context.Context, shards *Shards, at time.Time, lists *formats.Lists, revocations []pki.Revocation) (owed []pki.Revocation, _ error) {
	row := lists.Find(is.Issuer)
	if row == nil {
		return nil, nil
	}
	byName := map[formats.Digest][]pki.Revocation{}
	var names []formats.Digest
	for _, r := range revocations {
		switch {
		case row.Covered.Has(formats.NewFingerprint(is.Issuer, r.Name, []byte(r.Serial))):
		case !is.Manifest.CT && !is.declares(r):
			owed = append(owed, r)
		default:
			if byName[r.Name] == nil {
				names = append(names, r.Name)
			}
			byName[r.Name] = append(byName[r.Name], r)
		}
	}
	for _, name := range names {
		listed, declared := &formats.Manifest{Issuer: is.Issuer}, &formats.Manifest{Issuer: is.Issuer}
		for _, ref := range is.Manifest.Shards {
			if p := is.placeOf(ref, nil); p == inListed && slices.Contains(is.namesOf(ref), name) {
				listed.Shards = append(listed.Shards, ref)
			} else if p == inDeclared && !is.Manifest.CT {
				declared.Shards = append(declared.Shards, ref)
			}
		}
		var serials []formats.Serial
		for _, r := range byName[name] {
			serials = append(serials, r.Serial)
		}
		found, err := shards.UnexpiredInEach(ctx, []*formats.Manifest{listed, declared}, at, serials)
		if err != nil {
			return nil, err
		}
		for _, r := range byName[name] {
			if found[0][r.Serial] || !is.Manifest.CT && !found[1][r.Serial] {
				owed = append(owed, r)
			}
		}
	}
	return owed, nil
}
