package keyfile

import (
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
)

// A Card is the public half of a cosigner's key, which the publisher enrols. For a
// key that is in no file, such as one in an HSM, fill it in yourself.
type Card struct {
	Name       string
	Role       formats.Role
	Key        formats.CosignerKey // with its proof of possession
	WitnessKey string              // a witness's verifier key, by c2sp.org/tlog-cosignature
}

// GenerateOptions describe a new key.
type GenerateOptions struct {
	Name string // the cosigner's, in policies
	Role formats.Role

	// MLDSA makes a witness cosign checkpoints with ML-DSA-44, and not Ed25519.
	MLDSA bool

	Protect Options
}

// Generate writes a new key to path and its card to path.pub, as limelite keygen
// does. It overwrites neither.
func Generate(path string, o GenerateOptions) (Card, error) {
	switch {
	case !o.MLDSA:
		return cardOf(keys.Keygen(path, o.Name, o.Role, keys.Options(o.Protect)))
	case o.Role != formats.RoleWitness:
		return Card{}, errors.New("only a witness has an ML-DSA key: releases are always signed with BLS")
	}
	return cardOf(keys.KeygenMLDSA(path, o.Name, keys.Options(o.Protect)))
}

// ReadCard reads a .pub file, and checks its proof of possession.
func ReadCard(path string) (Card, error) { return cardOf(keys.ReadCard(path)) }

func cardOf(c keys.Card, err error) (Card, error) {
	if err != nil {
		return Card{}, err
	}
	return Card{Name: c.Name, Role: c.Role, Key: c.Key, WitnessKey: c.WitnessKey}, nil
}
