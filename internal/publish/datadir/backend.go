package datadir

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/logstore/trilog"
)

// A TrillianConfig names a Trillian server, and the tree once the log is in it.
type TrillianConfig struct {
	Address     string   `toml:"address"`
	Tree        int64    `toml:"tree"`
	CA          string   `toml:"ca"`
	Certificate string   `toml:"certificate"`
	Key         string   `toml:"key"`
	Timeout     Duration `toml:"timeout"`
}

func (t TrillianConfig) driver() trilog.Config {
	return trilog.Config{Address: t.Address, Tree: t.Tree, CA: t.CA, Certificate: t.Certificate, Key: t.Key, Timeout: t.Timeout.Duration}
}

// Shared reports whether the log is in Trillian, where other folders may add to it.
func (c *Config) Shared() bool { return c.Trillian.Tree != 0 }

// CheckStandby returns an error unless a standby can work with the config.
func (c *Config) CheckStandby() error {
	if !c.Shared() || c.Bucket.URL == "" {
		return errors.New("a second publisher needs the log in Trillian and its files in a bucket: see docs/guides/operating.md")
	}
	return nil
}

// WithTrillian returns the template with the address of a Trillian on loopback.
func (t Template) WithTrillian(address string) (Template, error) {
	return t + Template(fmt.Sprintf("\n[trillian]\naddress = %q\n", address)), trilog.Config{Address: address}.Check()
}

// OpenLog opens the log in the back end that the config names.
func (d Dir) OpenLog(ctx context.Context, c *Config, signers ...note.Signer) (logwriter.Log, error) {
	if c.Shared() {
		return trilog.Folder{Dir: d.Public(), Signers: signers}.Open(ctx, c.Trillian.driver())
	}
	return logwriter.Open(ctx, d.Public(), signers[0], signers[1:]...)
}

func (d Dir) trillian(protect keys.Options) (*Config, trilog.Folder, error) {
	c, err := d.Config()
	if err != nil {
		return nil, trilog.Folder{}, err
	}
	if c.Trillian.Address == "" {
		return nil, trilog.Folder{}, fmt.Errorf("%s has no [trillian] table with an address: see docs/guides/operating.md", d.ConfigPath())
	}
	current, next, err := d.Signers(protect)
	f := trilog.Folder{Dir: d.Public(), Signers: []note.Signer{current}}
	if next != nil {
		f.Signers = append(f.Signers, next)
	}
	if err == nil && current.Name() != c.Origin {
		err = fmt.Errorf("%s gives the origin %s, but the log's key is that of %s", d.ConfigPath(), c.Origin, current.Name())
	}
	return c, f, err
}

// MoveToTrillian moves the log, writes its tree in the config, and returns its root.
// With afresh, a log that is in Trillian already goes to a new tree. After a crash it
// may be repeated.
func (d Dir) MoveToTrillian(ctx context.Context, afresh bool, protect keys.Options) (tlog.Tree, error) {
	c, f, err := d.trillian(protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	// A config that could not take the tree is refused before anything moves.
	if _, err := d.configWithTree(1); err != nil {
		return tlog.Tree{}, err
	}
	return f.MoveIn(ctx, c.Trillian.driver(), afresh, d.setTree)
}

// MoveToFolder undoes MoveToTrillian. After a crash it may be repeated.
func (d Dir) MoveToFolder(ctx context.Context, protect keys.Options) (tlog.Tree, error) {
	c, f, err := d.trillian(protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	if _, err := d.configWithTree(0); err != nil {
		return tlog.Tree{}, err
	}
	return f.MoveOut(ctx, c.Trillian.driver(), d.setTree)
}

// Join turns copies of a publisher's config, policy and key into a data folder that
// shares its log. The bucket says how much Trillian must have.
func (d Dir) Join(ctx context.Context, protect keys.Options) (tlog.Tree, error) {
	c, f, err := d.trillian(protect)
	if err != nil {
		return tlog.Tree{}, err
	}
	if err := c.CheckStandby(); err != nil {
		return tlog.Tree{}, err
	}
	policy, _, err1 := ReadPolicy(d.PolicyPath())
	bucket, err2 := storage.OpenBucket(c.Bucket.URL, c.Bucket.Region)
	if err := errors.Join(err1, err2); err != nil {
		return tlog.Tree{}, err
	}
	data, err := public.InStore(bucket).File(ctx, public.CheckpointPath, public.MaxStatement)
	if err != nil {
		return tlog.Tree{}, fmt.Errorf("the bucket must hold the log, as it does once a publisher has run with it: %w", err)
	}
	known, err := verify.OpenCheckpoint(policy, data)
	if err != nil {
		return tlog.Tree{}, fmt.Errorf("%s does not accept the checkpoint in %s: %w", d.PolicyPath(), bucket, err)
	}
	if !slices.ContainsFunc(known.Note.Sigs, func(s note.Signature) bool { return s.Name == c.Origin && s.Hash == f.Signers[0].KeyHash() }) {
		return tlog.Tree{}, fmt.Errorf("%s is not the key of the log in %s", d.KeyPath(), bucket)
	}
	return f.Join(ctx, c.Trillian.driver(), known.Tree)
}

// setTree writes the tree in the config, or with zero takes it out.
func (d Dir) setTree(tree int64) error {
	data, err := d.configWithTree(tree)
	if err != nil || data == nil {
		return err
	}
	info, err := os.Stat(d.ConfigPath())
	if err != nil {
		return err
	}
	return durable.Write(d.ConfigPath(), data, info.Mode().Perm())
}

// configWithTree returns the config with that one line changed, or nil if it names the tree.
func (d Dir) configWithTree(tree int64) ([]byte, error) {
	data, err := os.ReadFile(d.ConfigPath())
	if err != nil {
		return nil, err
	}
	if c, err := parseConfig(data); err != nil || c.Trillian.Tree == tree {
		return nil, err
	}
	if data, err = text.Decode(data); err != nil {
		return nil, err
	}
	header, key := regexp.MustCompile(`^\s*\[\s*trillian\s*\]`), regexp.MustCompile(`^\s*tree\s*=`)
	lines := slices.DeleteFunc(strings.Split(string(data), "\n"), key.MatchString)
	if i := slices.IndexFunc(lines, header.MatchString); i >= 0 && tree != 0 {
		lines = slices.Insert(lines, i+1, fmt.Sprintf("tree = %d # written by limelite move", tree))
	}
	data = []byte(strings.Join(lines, "\n"))
	if c, err := parseConfig(data); err != nil || c.Trillian.Tree != tree {
		return nil, fmt.Errorf("%s must have [trillian] as a table, with each key on a line of its own", d.ConfigPath())
	}
	return data, nil
}
