package publisher

import (
	"context"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/keyfile"
)

// An Enrolment is a cosigner's card, and what the publisher decides about it.
type Enrolment struct {
	Card    keyfile.Card
	Issuers []formats.Issuer // that a CA speaks for
	URL     string           // at which a witness listens

	// Quorum is how many cosigners of this role must sign. Zero leaves it as it
	// is, which at first is all of them.
	Quorum int
}

// Enrol adds a cosigner to the policy in the data folder dir, as limelite cosigner
// add does, after checking its proof of possession. A Publisher that is opened
// afterwards puts it in the roster. Verifiers count it once they have the new policy.
//
// counted is false for a witness if the policy's quorum was written by hand: add
// the witness to one of its groups.
func Enrol(ctx context.Context, dir string, e Enrolment) (counted bool, err error) {
	cosigner := formats.PolicyCosigner{Name: e.Card.Name, Role: e.Card.Role, Key: e.Card.Key, Issuers: e.Issuers}
	return policyfile.Enrol(ctx, datadir.Dir(dir), keys.Card{PolicyCosigner: cosigner, WitnessKey: e.Card.WitnessKey, URL: e.URL}, e.Quorum)
}
