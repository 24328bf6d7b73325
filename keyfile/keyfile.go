// Package keyfile makes and opens the key files of CAs, witnesses and auditors.
//
// These are the files of limelite keygen. [Generate] writes one, and a [Card] with
// the public half, which the publisher enrols. [Read] turns the file into the
// signers that packages cosign and witness take. The log's own key comes from
// package publisher.
//
// A key file is an ordinary age file, so the age tool can encrypt it again to
// someone else. No error from this package holds a secret.
package keyfile

import (
	"fmt"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
)

// Options say who can open a key file. The zero value uses the default
// identity, which lives in the user's config folder so that a copy of a data
// folder does not give its keys away.
type Options struct {
	// Identities are files of age identities, or SSH private keys. They open a key
	// file, and a new one is encrypted to them, in place of the default identity.
	Identities []string

	// Recipients are age or SSH recipients, or files of them. A new key file is
	// encrypted to them in place of the default identity.
	Recipients []string

	// Passphrase asks for a key file's passphrase, twice if confirm is set. It is
	// called only for a file that has one, or is to have one.
	Passphrase func(confirm bool) (string, error)

	// UsePassphrase encrypts a new key file with a passphrase, and nothing else.
	UsePassphrase bool

	// ConfigDir holds the default identity. If empty, it is the folder
	// "limelite" in os.UserConfigDir.
	ConfigDir string

	// Notify, if set, gets a sentence for the user when the default identity is created.
	Notify func(string)
}

// A Key is what a cosigner signs with.
type Key struct {
	Name        string      // the cosigner's, in policies
	Releases    bls.Signer  // for packages cosign and witness
	Checkpoints note.Signer // for package witness; nil for the other roles
}

// Read decrypts the key file at path, which must have been made for role. The
// error wraps fs.ErrNotExist only if the key file itself is missing.
func Read(path string, role formats.Role, o Options) (Key, error) {
	stored, err := keys.Read(path, keys.Options(o))
	if err != nil {
		return Key{}, err
	}
	if stored.Role != string(role) || stored.BLS == nil {
		return Key{}, fmt.Errorf("%s is a key for the role %s, and one for %s is needed", path, stored.Role, role)
	}
	k := Key{Name: stored.Name, Releases: stored.BLS}
	if role == formats.RoleWitness {
		if k.Checkpoints, err = stored.NoteSigner(); err != nil {
			return Key{}, fmt.Errorf("%s has no key for checkpoints", path)
		}
	}
	return k, nil
}
