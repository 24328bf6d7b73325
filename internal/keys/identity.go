package keys

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"filippo.io/age"
	"filippo.io/age/agessh"
	"golang.org/x/crypto/ssh"

	"github.com/limelite-pki/limelite/internal/base/text"
)

// DefaultIdentity returns the path of the default identity, which may not exist yet.
func (o Options) DefaultIdentity() (string, error) {
	dir := o.ConfigDir
	if dir == "" {
		config, err := os.UserConfigDir()
		if err != nil {
			return "", fmt.Errorf("there is no config folder for the default identity (%w): set HOME, or name an age identity", err)
		}
		dir = filepath.Join(config, "limelite")
	}
	return filepath.Join(dir, "identity.txt"), nil
}

// ensureDefaultIdentity creates the default identity if there is none, and
// returns its path. Of several processes that race one wins, and all use its file.
func (o Options) ensureDefaultIdentity() (string, error) {
	path, err := o.DefaultIdentity()
	if err != nil {
		return "", err
	}
	if _, err := os.Lstat(path); err == nil {
		return path, nil
	}
	id, err := age.GenerateX25519Identity()
	if err != nil {
		return "", err
	}
	file := fmt.Appendf(nil, "# This age identity opens Limelite's key files. Back it up.\n# public key: %s\n%s\n", id.Recipient(), id)
	switch err := create(path, file); {
	case errors.Is(err, fs.ErrExist):
	case err != nil:
		return "", fmt.Errorf("%w: name an age identity or recipient, or use a passphrase", fileError("cannot create the default identity", path, err))
	case o.Notify != nil:
		o.Notify(fmt.Sprintf("created the age identity %s: back it up, since the keys cannot be opened without it", text.Printable(path)))
	}
	return path, nil
}

// readIdentities reads a file of age identities, or an SSH private key.
func readIdentities(path string) ([]age.Identity, error) {
	file, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("there is no such file") // see Read
	}
	var ids []age.Identity
	if err == nil {
		ids, err = parseIdentities(file)
	}
	if err != nil {
		return nil, fileError("identity", path, err)
	}
	return ids, nil
}

// parseIdentities words its own errors, since age's may quote the secret.
func parseIdentities(file []byte) ([]age.Identity, error) {
	file, err := text.Decode(file)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(file, []byte("PRIVATE KEY-----")) {
		id, err := agessh.ParseIdentity(file)
		if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked {
			return nil, errors.New("the SSH key has a passphrase: use a copy without one, which `ssh-keygen -p` makes")
		}
		if err != nil {
			return nil, errors.New("the SSH key is not Ed25519 or RSA")
		}
		return []age.Identity{id}, nil
	}
	if _, err := dearmor(file); err == nil {
		return nil, errors.New("the file is itself encrypted: give the output of `age --decrypt`")
	}
	var all []age.Identity
	for n, line := range entries(file) {
		ids, err := age.ParseIdentities(strings.NewReader(line))
		if err != nil {
			return nil, fmt.Errorf("line %d is not an age identity such as `age-keygen` writes", n)
		}
		all = append(all, ids...)
	}
	if len(all) == 0 {
		return nil, errors.New("the file holds no identity")
	}
	return all, nil
}

// entries yields each line that is not blank or a comment, with its number.
func entries(file []byte) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for i, line := range strings.Split(string(file), "\n") {
			if line = strings.TrimSpace(line); line != "" && line[0] != '#' && !yield(i+1, line) {
				return
			}
		}
	}
}

// An unlocker is an identity that looks for secrets only once the file's header
// has shown which kind it needs.
type unlocker struct {
	options Options
	err     error // why Unwrap failed, before age wraps it
}

func (u *unlocker) Unwrap(stanzas []*age.Stanza) (fileKey []byte, err error) {
	if slices.ContainsFunc(stanzas, func(s *age.Stanza) bool { return s.Type == "scrypt" }) {
		fileKey, u.err = u.options.unwrapWithPassphrase(stanzas)
	} else {
		fileKey, u.err = u.options.unwrapWithIdentities(stanzas)
	}
	return fileKey, u.err
}

func (o Options) unwrapWithPassphrase(stanzas []*age.Stanza) ([]byte, error) {
	passphrase, err := o.passphrase(false)
	if err != nil {
		return nil, err
	}
	id, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return nil, err
	}
	fileKey, err := id.Unwrap(stanzas)
	if errors.Is(err, age.ErrIncorrectIdentity) {
		return nil, errors.New("wrong passphrase")
	}
	if err != nil {
		return nil, errDamaged
	}
	return fileKey, nil
}

func (o Options) passphrase(confirm bool) (string, error) {
	if o.Passphrase == nil {
		return "", errors.New("the key needs a passphrase, and there is no way to ask for one")
	}
	passphrase, err := o.Passphrase(confirm)
	if err == nil && passphrase == "" {
		err = errors.New("the passphrase is empty")
	}
	if err != nil {
		// Not wrapped: a missing passphrase file is not a missing key file.
		return "", errors.New("the key needs a passphrase: " + err.Error())
	}
	return passphrase, nil
}

func (o Options) unwrapWithIdentities(stanzas []*age.Stanza) ([]byte, error) {
	const advice = "name the identity that it was encrypted to, or run as the user who made it"
	paths := o.Identities
	if len(paths) == 0 {
		path, err := o.DefaultIdentity()
		if err != nil {
			return nil, err
		}
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("the default identity %s does not exist: %s", text.Printable(path), advice)
		}
		paths = []string{path}
	}
	for _, path := range paths {
		ids, err := readIdentities(path)
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			fileKey, err := id.Unwrap(stanzas)
			if err == nil {
				return fileKey, nil
			}
			if !errors.Is(err, age.ErrIncorrectIdentity) {
				return nil, errDamaged
			}
		}
	}
	return nil, fmt.Errorf("no identity in %s opens the key: %s", text.Printable(strings.Join(paths, " or ")), advice)
}
