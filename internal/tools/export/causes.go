package export

import (
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A Cause is why an issuer is left out.
type Cause string

// The causes, in the order in which they are tested.
const (
	NoCT          Cause = "no-ct"
	NotSignedByCA       = Cause(view.NotSignedByCA)
	MissingAnchor       = Cause(view.MissingAnchor)
	Gap                 = Cause(view.Gap)
	SharedKey     Cause = "shared-key"
	InSets        Cause = "in-sets"
	NeedsFull     Cause = "needs-full"
)

// Harm says what goes wrong if an issuer is exported in spite of the cause.
func (c Cause) Harm() string {
	return map[Cause]string{
		NoCT:          "it is not covered by CT, the only coverage that these readers test",
		NotSignedByCA: "the policy demands its own CA's signature, which is missing",
		MissingAnchor: "its CRL has another signer, which chains to no anchor of the policy",
		Gap:           "certificates that no fresh CRL speaks of can read good",
		SharedKey:     "its key has several names, and a serial revoked under one reads revoked under all",
		InSets:        "some of its revocations depend on a certificate's scope, spelling or lifetime, which these readers do not test, and can read good",
		NeedsFull:     "its deltas take back what the older filters say",
	}[c]
}

// Remedy says how to get an issuer that has the cause exported.
func (c Cause) Remedy() string {
	return map[Cause]string{
		NoCT:          "use limelite check for it, or have the publisher follow its CT logs",
		NotSignedByCA: "update once the CA signs",
		MissingAnchor: "limelite status names the anchor: add it to the policy if you trust it",
		Gap:           "see limelite status, or use --keep gap so that its revocations stand",
		SharedKey:     "use --keep shared-key if it never repeats a serial",
		InSets:        "use limelite check for it, or --keep in-sets so that its other revocations stand",
		NeedsFull:     "run limelite update --full",
	}[c]
}

// causes returns what is wrong with exporting an issuer as the newest release has it.
func causes(v *view.View, info *formats.IssuerInfo) (found []Cause) {
	lists := v.Lists.Find(info.Issuer)
	if lists == nil || !lists.CT {
		return []Cause{NoCT}
	}
	if v.Policy.OwnCA && v.OwnCA(info.Issuer, v.Layers) == "" {
		return []Cause{NotSignedByCA}
	}
	gaps := slices.ContainsFunc(v.Gaps, func(g formats.Gap) bool { return g.Issuer == info.Issuer })
	whole := complete(info.Names, info.Scopes, gaps)
	if _, missing := v.MissingAnchor(info); missing {
		trusted := slices.DeleteFunc(slices.Clone(info.Scopes), func(s formats.Scope) bool { return s.Anchored })
		if lists.Anchored.Len() > 0 || whole && !complete(info.Names, trusted, gaps) {
			return []Cause{MissingAnchor}
		}
	}
	if !whole {
		found = append(found, Gap)
	}
	if lists.Spared.Len() > 0 {
		found = append(found, SharedKey)
	}
	if row := v.Row(info.Issuer); row == nil || len(row.Limits)+len(row.Sets) > 0 {
		found = append(found, InSets)
	}
	return found
}

// complete reports whether the scopes speak of every end-entity certificate under
// each of the names. A disclosed set of shards is taken at the CA's word, unless
// the issuer has gaps.
func complete(names [][]byte, scopes []formats.Scope, gaps bool) bool {
	scopes = slices.DeleteFunc(slices.Clone(scopes), func(s formats.Scope) bool { return s.Disclosed && gaps })
	return !slices.ContainsFunc(names, func(name []byte) bool { return !view.SpeaksOfAll(scopes, pki.Name(name).Digest()) })
}
