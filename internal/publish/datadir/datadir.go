// Package datadir knows a publisher's data folder.
//
//	limelite.toml    the config
//	policy           what the publisher's verifiers should trust; also its roster
//	log.key          the log's key, age-encrypted
//	log.next.key     during a rotation, the key that will replace it
//	inbox/           cosignatures on their way from the server to the publisher
//	cache/           CT entries that wait for a release, and HTTP validators; may be lost
//	public/          all that is served
package datadir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/internal/base/text"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/inbox"
)

// A Dir is the path of a data folder.
type Dir string

// ConfigPath returns the path of the config.
func (d Dir) ConfigPath() string { return filepath.Join(string(d), "limelite.toml") }

// PolicyPath returns the path of the policy.
func (d Dir) PolicyPath() string { return filepath.Join(string(d), "policy") }

// KeyPath returns the path of the log's key.
func (d Dir) KeyPath() string { return filepath.Join(string(d), "log.key") }

// Public returns the path of the public folder.
func (d Dir) Public() string { return filepath.Join(string(d), "public") }

// Cache returns the path of a folder in the cache.
func (d Dir) Cache(name string) string { return filepath.Join(string(d), "cache", name) }

// Inbox returns the folder's inbox.
func (d Dir) Inbox() *inbox.Inbox {
	return &inbox.Inbox{Dir: filepath.Join(string(d), "inbox")}
}

// Init makes a data folder with a new key and an empty log, whose config is from
// one of the templates. It overwrites nothing.
func (d Dir) Init(ctx context.Context, origin string, config Template, protect keys.Options) error {
	if err := text.CheckName(origin); err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	for _, path := range []string{d.ConfigPath(), d.PolicyPath(), d.KeyPath()} {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists already, and init overwrites nothing%s", path, d.unfinished())
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if entries, _ := os.ReadDir(d.Public()); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and init overwrites nothing", d.Public())
	}
	// Of two at once, only one can create the key.
	key, err := createLogKey(d.KeyPath(), origin, protect)
	if err != nil {
		return err
	}
	if err := logwriter.Create(ctx, d.Public(), key); err != nil {
		// The key has signed nothing that anyone has seen, and would block another try.
		return errors.Join(err, d.undoInit())
	}
	if err := durable.Create(d.PolicyPath(), fmt.Appendf(nil, policyTemplate, key.vkey), 0o644); err != nil {
		return err
	}
	return durable.Create(d.ConfigPath(), fmt.Appendf(nil, "version = 1\norigin = %q\n%s", origin, config), 0o644)
}

// ReadPolicy reads a policy file, and returns its text too.
func ReadPolicy(path string) (*formats.Policy, []byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, err
	}
	p, err := formats.ParsePolicy(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, data, nil
}
