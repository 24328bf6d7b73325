package keys

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// A Card is what a cosigner sends a publisher in order to be enrolled. Its file
// is one line, and the publisher supplies the issuers or the URL.
//
//	limelite/cosigner/v1 NAME ROLE KEY [WITNESS-VKEY]
type Card struct {
	formats.PolicyCosigner
	WitnessKey string // signs checkpoints
	URL        string // a witness's submission prefix
}

const cardHeader = "limelite/cosigner/v1"

// Keygen makes a cosigner's keys. It writes them encrypted to path and their
// card to path.pub, and overwrites neither.
func Keygen(path, name string, role formats.Role, protect Options) (Card, error) {
	return keygen(path, name, role, protect, generateEd25519)
}

// KeygenMLDSA is Keygen for a witness that cosigns checkpoints with ML-DSA-44.
func KeygenMLDSA(path, name string, protect Options) (Card, error) {
	return keygen(path, name, formats.RoleWitness, protect, fnote.GenerateMLDSAKey)
}

func generateEd25519(name string) (skey, vkey string, err error) {
	if skey, vkey, err = note.GenerateKey(rand.Reader, name); err == nil {
		vkey, err = fnote.VKeyToCosignatureV1(vkey)
	}
	return skey, vkey, err
}

func keygen(path, name string, role formats.Role, protect Options, checkpointKey func(name string) (skey, vkey string, err error)) (c Card, err error) {
	if err := text.CheckName(name); err != nil {
		return c, err
	}
	if !slices.Contains(formats.Roles(), role) {
		return c, fmt.Errorf("role %q is not ca, witness or auditor", role)
	}
	for _, p := range []string{path, path + ".pub", path + ".used"} {
		if _, err := os.Lstat(p); !errors.Is(err, fs.ErrNotExist) {
			return c, fmt.Errorf("%s exists already, and keygen overwrites nothing", p)
		}
	}
	k := Key{Name: name, Role: string(role)}
	if k.BLS, err = bls.GenerateKey(rand.Reader); err != nil {
		return c, err
	}
	c.PolicyCosigner = formats.PolicyCosigner{Name: name, Role: role, Key: formats.CosignerKey{Key: k.BLS.Public().Bytes(), Proof: k.BLS.Prove()}}
	if role == formats.RoleWitness {
		if k.Note, c.WitnessKey, err = checkpointKey(name); err != nil {
			return c, err
		}
	}
	if err := Write(path, k, protect); err != nil {
		return c, err
	}
	return c, durable.Create(path+".pub", []byte(c.String()+"\n"), 0o644)
}

// String returns the line of the card's file.
func (c Card) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s %s %s %s %s", cardHeader, c.Name, c.Role, c.Key, c.WitnessKey))
}

// ReadCard reads a card's file.
func ReadCard(path string) (c Card, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return c, err
	}
	if data, err = text.Decode(data); err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	if bytes.Contains(data, []byte("AGE ENCRYPTED FILE")) {
		return c, fmt.Errorf("%s is a private key: give the .pub file beside it", path)
	}
	words := strings.Fields(string(data))
	if len(words) > 0 {
		if _, err := envelope.Cut([]byte(words[0]+"\n"), "cosigner"); errors.Is(err, envelope.ErrVersion) {
			return c, fmt.Errorf("%s: %w", path, err)
		}
	}
	if len(words) < 4 || len(words) > 5 || words[0] != cardHeader {
		return c, fmt.Errorf("%s is not a .pub file of limelite keygen", path)
	}
	key, err := base64.StdEncoding.DecodeString(words[3])
	if err != nil || len(key) != bls.PublicKeySize+bls.SignatureSize {
		return c, fmt.Errorf("%s is damaged: it lacks a key with its proof of possession", path)
	}
	c.Name, c.Role, c.WitnessKey = words[1], formats.Role(words[2]), strings.Join(words[4:], "")
	c.Key = formats.CosignerKey{Key: formats.PublicKey(key[:bls.PublicKeySize]), Proof: formats.Signature(key[bls.PublicKeySize:])}
	if _, err := bls.ParsePublicKey(c.Key.Key, c.Key.Proof); err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}
