// Package datadir knows a publisher's data folder.
//
//	limelite.toml    the config
//	policy           what the publisher's verifiers should trust; also its roster
//	log.key          the log's key, age-encrypted
//	log.next.key     during a rotation, the key that will replace it
//	inbox/           cosignatures on their way from the server to the publisher
//	cache/           CT entries that wait for a release and HTTP validators, which may be lost;
//	                 and the marks of forked CT logs and lying workers, which must not be
//	public/          all that is served
package datadir

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/limelite-pki/limelite/formats"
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

// NextKeyPath returns the path of the key that a rotation brings in.
func (d Dir) NextKeyPath() string { return filepath.Join(string(d), "log.next.key") }

// Public returns the path of the public folder.
func (d Dir) Public() string { return filepath.Join(string(d), "public") }

// Cache returns the path of a folder in the cache.
func (d Dir) Cache(name string) string { return filepath.Join(string(d), "cache", name) }

// Inbox returns the folder's inbox.
func (d Dir) Inbox() *inbox.Inbox {
	return &inbox.Inbox{Dir: filepath.Join(string(d), "inbox")}
}

// Resolve returns a URL or an absolute path as it is, and finds any other path
// from the folder.
func (d Dir) Resolve(location string) string {
	if IsURL(location) || filepath.IsAbs(location) {
		return location
	}
	return filepath.Join(string(d), location)
}

// IsURL tells a URL from a path.
func IsURL(location string) bool { return strings.Contains(location, "://") }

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
