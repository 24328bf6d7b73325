package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"filippo.io/age"
	"filippo.io/age/agessh"

	"github.com/limelite-pki/limelite/internal/base/text"
)

// recipients returns those whom Write encrypts to.
func (o Options) recipients(workFactor int) ([]age.Recipient, error) {
	if o.UsePassphrase {
		return o.passphraseRecipient(workFactor)
	}
	identities := o.Identities
	if len(identities) == 0 && len(o.Recipients) == 0 {
		path, err := o.ensureDefaultIdentity()
		if err != nil {
			return nil, err
		}
		identities = []string{path}
	}
	var all []age.Recipient
	for _, path := range identities {
		rs, err := recipientsOf(path)
		if err != nil {
			return nil, err
		}
		all = append(all, rs...)
	}
	for _, arg := range o.Recipients {
		rs, err := readRecipients(arg)
		if err != nil {
			return nil, err
		}
		all = append(all, rs...)
	}
	return all, nil
}

func (o Options) passphraseRecipient(workFactor int) ([]age.Recipient, error) {
	if len(o.Recipients) > 0 {
		return nil, errors.New("age cannot encrypt to both a passphrase and recipients: choose one")
	}
	passphrase, err := o.passphrase(true)
	if err != nil {
		return nil, err
	}
	r, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return nil, err
	}
	if workFactor != 0 {
		r.SetWorkFactor(workFactor)
	}
	return []age.Recipient{r}, nil
}

// recipientsOf returns the public halves of the identities in a file.
func recipientsOf(path string) ([]age.Recipient, error) {
	ids, err := readIdentities(path)
	if err != nil {
		return nil, err
	}
	rs := make([]age.Recipient, len(ids))
	for i, id := range ids {
		switch id := id.(type) {
		case *age.X25519Identity:
			rs[i] = id.Recipient()
		case *age.HybridIdentity:
			rs[i] = id.Recipient()
		case *agessh.Ed25519Identity:
			rs[i] = id.Recipient()
		case *agessh.RSAIdentity:
			rs[i] = id.Recipient()
		default:
			return nil, fileError("identity", path, errors.New("the identity's recipient is not known: name the recipient"))
		}
	}
	return rs, nil
}

// readRecipients reads a recipient, or the file of recipients that arg names.
func readRecipients(arg string) ([]age.Recipient, error) {
	if isSecret(arg) {
		return nil, errors.New("a private key was given as a recipient: give its public key")
	}
	if r, err := parseRecipient(strings.TrimSpace(arg)); err == nil {
		return []age.Recipient{r}, nil
	}
	if _, err := os.Stat(arg); err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("recipient %.24q is not a file, nor %s", arg, recipientKinds)
	}
	file, err := readFile(arg)
	if err == nil {
		file, err = text.Decode(file)
	}
	if err == nil && isSecret(string(file)) {
		err = errors.New("the file holds a private key: give the public key, or name the file as an identity")
	}
	if err != nil {
		return nil, fileError("recipients file", arg, err)
	}
	var rs []age.Recipient
	for n, line := range entries(file) {
		r, err := parseRecipient(line)
		if err != nil {
			return nil, fileError("recipients file", arg, fmt.Errorf("line %d is not %s", n, recipientKinds))
		}
		rs = append(rs, r)
	}
	if len(rs) == 0 {
		return nil, fileError("recipients file", arg, errors.New("the file holds no recipient"))
	}
	return rs, nil
}

const recipientKinds = "a valid age1, ssh-ed25519 or ssh-rsa public key"

func parseRecipient(s string) (age.Recipient, error) {
	switch {
	case strings.HasPrefix(s, "ssh-"):
		return agessh.ParseRecipient(s)
	case strings.HasPrefix(s, "age1pq1"):
		return age.ParseHybridRecipient(s)
	}
	return age.ParseX25519Recipient(s)
}
