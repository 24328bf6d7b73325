package ownlog

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
)

// A logKey is both halves of a log's key.
type logKey struct {
	note.Signer
	vkey string
}

func createLogKey(path, origin string, protect keys.Options) (logKey, error) {
	skey, vkey, err := note.GenerateKey(rand.Reader, origin)
	if err != nil {
		return logKey{}, err
	}
	signer, err := note.NewSigner(skey)
	if err != nil {
		return logKey{}, err
	}
	return logKey{signer, vkey}, keys.Write(path, keys.Key{Name: origin, Note: skey, Role: "log"}, protect)
}

func readLogKey(path string, protect keys.Options) (logKey, error) {
	k, err := keys.Read(path, protect)
	if err != nil {
		return logKey{}, err
	}
	signer, err := k.NoteSigner()
	if err != nil || k.Role == string(formats.RoleWitness) {
		return logKey{}, fmt.Errorf("%s is not a log's key", path)
	}
	// NoteSigner has checked the form: PRIVATE+KEY+NAME+HASH+, then a type and a seed.
	secret, _ := base64.StdEncoding.DecodeString(strings.SplitN(k.Note, "+", 5)[4])
	vkey, err := note.NewEd25519VerifierKey(signer.Name(), ed25519.PublicKey(ed25519.NewKeyFromSeed(secret[1:])[ed25519.SeedSize:]))
	return logKey{signer, vkey}, err
}

// Signer decrypts the log's key.
func Signer(d datadir.Dir, protect keys.Options) (note.Signer, error) {
	k, err := readLogKey(d.KeyPath(), protect)
	return k.Signer, err
}

// Signers decrypts the log's key and, during a rotation, the next one.
func Signers(d datadir.Dir, protect keys.Options) (current, next note.Signer, err error) {
	if current, err = Signer(d, protect); err != nil {
		return nil, nil, err
	}
	k, err := readLogKey(d.NextKeyPath(), protect)
	if errors.Is(err, fs.ErrNotExist) {
		return current, nil, nil
	}
	return current, k.Signer, err
}

// RotateKey makes the log's next key and adds it to the policy. Both keys sign
// until FinishRotation. After a crash it may be repeated.
func RotateKey(ctx context.Context, d datadir.Dir, protect keys.Options) error {
	c, err := config.Read(d)
	if err != nil {
		return err
	}
	next, err := readLogKey(d.NextKeyPath(), protect)
	if errors.Is(err, fs.ErrNotExist) {
		next, err = createLogKey(d.NextKeyPath(), c.Origin, protect)
	}
	if err != nil {
		return err
	}
	return policyfile.AddLogKey(ctx, d, c.Origin, next.vkey)
}

// FinishRotation makes the next key the log's only one. It refuses while the
// latest bundle lacks that key's signature, which would leave a client with the
// new policy nothing to fetch. After a crash it may be repeated.
func FinishRotation(ctx context.Context, d datadir.Dir, protect keys.Options) (err error) {
	next, err := readLogKey(d.NextKeyPath(), protect)
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New("the log's key is not being rotated: start without --finish")
	} else if err != nil {
		return err
	}
	verifier, err := note.NewVerifier(next.vkey)
	if err != nil {
		return err
	}
	b, err := public.Folder(d.Public()).Bundle(ctx, public.LatestBundlePath)
	if err == nil {
		_, err = note.Open(b.Checkpoint, note.VerifierList(verifier))
	}
	if err != nil {
		return fmt.Errorf("the new key has not signed the latest release, so publish one first: %w", err)
	}
	c, err := config.Read(d)
	if err != nil {
		return err
	}
	// Holding the log keeps a publisher from signing with the old key meanwhile.
	log, err := Open(ctx, d, c, next)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	if err := policyfile.KeepLogKey(ctx, d, next.Name(), next.vkey); err != nil {
		return err
	}
	file, err := os.ReadFile(d.NextKeyPath())
	if err != nil {
		return err
	}
	if err := durable.Write(d.KeyPath(), file, 0o600); err != nil {
		return err
	}
	return os.Remove(d.NextKeyPath())
}
