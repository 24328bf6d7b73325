// Package ownlog makes and opens the log of a data folder. It knows the log's keys,
// and moves the log between back ends.
package ownlog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

const policyTemplate = `# What a verifier of this log trusts. Give this file to clients, cosigners and
# auditors, by some way other than the log's own server.
log %s
quorum none
max-age 3d
min-rules %d
`

// Init makes a data folder with a new key and an empty log, whose config is from
// one of the templates. It overwrites nothing.
func Init(ctx context.Context, d datadir.Dir, origin string, template config.Template, protect keys.Options) error {
	if err := text.CheckName(origin); err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	for _, path := range []string{d.ConfigPath(), d.PolicyPath(), d.KeyPath()} {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists already, and init overwrites nothing%s", path, unfinished(d))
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
		return errors.Join(err, undoInit(d))
	}
	if err := durable.Create(d.PolicyPath(), fmt.Appendf(nil, policyTemplate, key.vkey, rules.Newest().Version), 0o644); err != nil {
		return err
	}
	return durable.Create(d.ConfigPath(), fmt.Appendf(nil, "version = 1\norigin = %q\n%s", origin, template), 0o644)
}
