// Package keys stores private keys in age-encrypted files.
//
// A key file is an ordinary armored age file, so the age tool can open it or
// encrypt it again to someone else. No error from this package holds a secret.
package keys

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/limelite-pki/limelite/internal/base/text"
)

// Options is keyfile.Options, where the fields are described. The two convert to each other.
type Options struct {
	Identities    []string
	Recipients    []string
	Passphrase    func(confirm bool) (string, error)
	UsePassphrase bool
	ConfigDir     string
	Notify        func(string)
}

// Write encrypts k to a new file that only its owner can read, creating the
// folder if need be. The file appears whole or not at all, and is on stable
// storage when Write returns. If path exists, the error wraps fs.ErrExist.
func Write(path string, k Key, o Options) error {
	if err := write(path, k, o, 0); err != nil {
		return fileError("key file", path, err)
	}
	return nil
}

// write takes the work factor of scrypt, or zero for age's default.
func write(path string, k Key, o Options, workFactor int) error {
	plaintext, err := k.marshal()
	if err != nil {
		return err
	}
	defer clear(plaintext)

	// create settles a race. Looking first spares the user a pointless prompt.
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%w, and a key is never overwritten: choose another name, or move it away", fs.ErrExist)
	}
	recipients, err := o.recipients(workFactor)
	if err != nil {
		return err
	}
	var file bytes.Buffer
	armored := armor.NewWriter(&file)
	w, err := age.Encrypt(armored, recipients...)
	if err != nil {
		return err
	}
	_, err = w.Write(plaintext)
	if err := errors.Join(err, w.Close(), armored.Close()); err != nil {
		return err
	}
	return create(path, file.Bytes())
}

// Read decrypts a key file. The error wraps fs.ErrNotExist only if the key file
// itself is missing, so a caller cannot take a lost identity for a lost key.
func Read(path string, o Options) (Key, error) {
	k, err := read(path, o)
	if err != nil {
		return Key{}, fileError("key file", path, err)
	}
	return k, nil
}

func read(path string, o Options) (Key, error) {
	file, err := readFile(path)
	if err != nil {
		return Key{}, err
	}
	if file, err = dearmor(file); err != nil {
		return Key{}, err
	}
	u := &unlocker{options: o}
	r, err := age.Decrypt(bytes.NewReader(file), u)
	if u.err != nil {
		return Key{}, u.err
	}
	if err != nil {
		return Key{}, errDamaged
	}
	plaintext, err := io.ReadAll(r)
	defer clear(plaintext)
	if err != nil {
		return Key{}, errDamaged
	}
	return parseKey(plaintext)
}

// errDamaged stands in for age's errors, which quote the file.
var errDamaged = errors.New("the file is damaged: restore it from a backup")

// dearmor returns the binary form of an age file.
func dearmor(file []byte) ([]byte, error) {
	if bytes.HasPrefix(file, []byte("age-encryption.org/")) {
		return file, nil
	}
	file, err := text.Decode(file)
	if file = bytes.TrimSpace(file); err != nil || !bytes.HasPrefix(file, []byte(armor.Header)) {
		return nil, errors.New("not an age-encrypted file: give a key that `limelite keygen` or `limelite init` made")
	}
	if file, err = io.ReadAll(armor.NewReader(bytes.NewReader(file))); err != nil {
		return nil, errDamaged
	}
	return file, nil
}

// fileError puts the name of a file before err. A secret that was given where
// a name belongs is withheld.
func fileError(kind, path string, err error) error {
	if pe, ok := errors.AsType[*fs.PathError](err); ok && pe.Error() == err.Error() {
		err = pe.Err
	}
	if isSecret(path) {
		return fmt.Errorf("a private key was given in place of the name of the %s", kind)
	}
	return fmt.Errorf("%s %s: %w", kind, text.Printable(path), err)
}

func isSecret(s string) bool {
	s = strings.ToUpper(s)
	return strings.Contains(s, "AGE-SECRET-KEY-") || strings.Contains(s, "PRIVATE KEY-----") || strings.Contains(s, notePrefix)
}
