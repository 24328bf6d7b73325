package keys

import (
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// A Key is what one party signs with: a note key, a BLS key, or both.
//
// Inside the encryption it is these lines, of which empty ones are left out:
//
//	limelite-key/v1
//	name NAME
//	role ROLE
//	note PRIVATE+KEY+...
//	bls 64 HEX DIGITS
type Key struct {
	Name string
	Note string          // the signed-note private key of a log or witness, or ""
	BLS  *bls.PrivateKey // or nil
	Role string
}

const (
	formatName = "limelite-key/"
	header     = formatName + "v1"
	notePrefix = "PRIVATE+KEY+"
)

// String describes k without its secrets, so that printing it does no harm.
func (k Key) String() string { return strings.TrimSpace(fmt.Sprintf("%s key %q", k.Role, k.Name)) }

// GoString returns the same as String.
func (k Key) GoString() string { return k.String() }

// LogValue returns the same as String.
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

// NoteSigner returns the signer of checkpoints: by c2sp.org/tlog-cosignature for a
// witness, and by c2sp.org/signed-note for a log.
func (k Key) NoteSigner() (note.Signer, error) {
	if k.Role != string(formats.RoleWitness) {
		return note.NewSigner(k.Note)
	}
	signer, err := fnote.NewSignerForCosignatureV1(k.Note)
	if err != nil {
		return nil, err
	}
	return signer, nil
}

func (k Key) check() error {
	switch {
	case k.Note == "" && k.BLS == nil:
		return errors.New("the file holds neither a note key nor a BLS key")
	case k.Note != "" && !strings.HasPrefix(k.Note, notePrefix):
		return errors.New("the note key is not a private key")
	}
	for _, s := range []string{k.Name, k.Role, k.Note} {
		if text.Printable(s) != s {
			return errors.New("the key's name or role holds a character that cannot be printed")
		}
	}
	return nil
}

func (k Key) marshal() ([]byte, error) {
	if err := k.check(); err != nil {
		return nil, err
	}
	b := []byte(header + "\n")
	for _, field := range [][2]string{{"name", k.Name}, {"role", k.Role}, {"note", k.Note}} {
		if field[1] != "" {
			b = fmt.Appendf(b, "%s %s\n", field[0], field[1])
		}
	}
	if k.BLS != nil {
		b = fmt.Appendf(b, "bls %x\n", k.BLS.Bytes())
	}
	return b, nil
}

func parseKey(plaintext []byte) (Key, error) {
	plaintext, err := text.Decode(plaintext)
	lines := strings.Split(strings.TrimRight(string(plaintext), "\n"), "\n")
	if err != nil || !strings.HasPrefix(lines[0], formatName) {
		return Key{}, errors.New("the file decrypts, but not to a Limelite key")
	}
	if lines[0] != header {
		return Key{}, fmt.Errorf("the key's format is newer: %w", envelope.ErrVersion)
	}
	var k Key
	var scalar string
	fields := map[string]*string{"name": &k.Name, "role": &k.Role, "note": &k.Note, "bls": &scalar}
	for i, line := range lines[1:] {
		name, value, _ := strings.Cut(line, " ")
		field := fields[name]
		if field == nil || *field != "" || value == "" {
			return Key{}, fmt.Errorf("line %d of the decrypted key is unknown, empty or repeated", i+2)
		}
		*field = value
	}
	if scalar != "" {
		b, err := hex.DecodeString(scalar)
		if err != nil {
			return Key{}, errors.New("the BLS key is not in hex")
		}
		if k.BLS, err = bls.ParsePrivateKey(b); err != nil {
			return Key{}, err
		}
	}
	if err := k.check(); err != nil {
		return Key{}, err
	}
	return k, nil
}
