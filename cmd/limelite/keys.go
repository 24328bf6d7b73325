package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/keyfile"
)

// keyFlags adds the flags that open a key file and, with creating, those that
// protect a new one.
func keyFlags(cmd *cobra.Command, creating bool) *keys.Options {
	o := &keys.Options{
		Passphrase: func(confirm bool) (string, error) { return askPassphrase(cmd, confirm) },
		Notify:     func(message string) { fmt.Fprintln(cmd.ErrOrStderr(), message) },
	}
	cmd.Flags().StringArrayVar(&o.Identities, "identity", nil, "an age identity `file` for the key, in place of the one in your config folder")
	if creating {
		cmd.Flags().StringArrayVar(&o.Recipients, "recipient", nil, "encrypt the key to this age or SSH `recipient`")
		cmd.Flags().BoolVar(&o.UsePassphrase, "passphrase", false, "encrypt the key with a passphrase, from the terminal or $"+passphraseVariable)
	}
	return o
}

const passphraseVariable = "LIMELITE_PASSPHRASE"

func askPassphrase(cmd *cobra.Command, confirm bool) (string, error) {
	if passphrase := os.Getenv(passphraseVariable); passphrase != "" {
		return passphrase, nil
	}
	fd := int(os.Stdin.Fd())
	if !term.IsTerminal(fd) {
		return "", errors.New("no terminal to ask for the passphrase on: set $" + passphraseVariable)
	}
	ask := func(prompt string) (string, error) {
		fmt.Fprint(cmd.ErrOrStderr(), prompt)
		defer fmt.Fprintln(cmd.ErrOrStderr())
		passphrase, err := term.ReadPassword(fd)
		return string(passphrase), err
	}
	passphrase, err := ask("Passphrase: ")
	if err != nil || !confirm {
		return passphrase, err
	}
	if again, err := ask("Again: "); err != nil || again != passphrase {
		return "", errors.New("the passphrases differ")
	}
	return passphrase, nil
}

// An oldKey is the --old-key flag of a command that co-signs.
type oldKey struct{ path string }

func oldKeyFlag(cmd *cobra.Command) *oldKey {
	o := new(oldKey)
	pathFlag(cmd, &o.path, "old-key", "during a rotation, the key `file` that is being replaced")
	return o
}

// read returns the old key, which is zero without the flag, and the files of
// both that and the key at keyPath.
func (o *oldKey) read(keyPath string, role formats.Role, protect *keys.Options) (keyfile.Key, []string, error) {
	if o.path == "" {
		return keyfile.Key{}, []string{keyPath}, nil
	}
	k, err := keyfile.Read(o.path, role, keyfile.Options(*protect))
	return k, []string{keyPath, o.path}, err
}

// newCosigner returns the cosigner of config, whose key is from keyPath.
func (o *oldKey) newCosigner(config cosign.Config, keyPath string, role formats.Role, protect *keys.Options) (*cosign.Cosigner, error) {
	old, files, err := o.read(keyPath, role, protect)
	if err != nil {
		return nil, err
	}
	config.OldSigner, config.KeyFiles = old.Releases, files
	return cosign.New(config)
}
