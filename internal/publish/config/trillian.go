package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/logstore/trilog"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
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

// Driver returns the settings as the back end takes them.
func (t TrillianConfig) Driver() trilog.Config {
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

// SetTree writes the tree in the config, or with zero takes it out.
func SetTree(d datadir.Dir, tree int64) error {
	data, err := configWithTree(d, tree)
	if err != nil || data == nil {
		return err
	}
	info, err := os.Stat(d.ConfigPath())
	if err != nil {
		return err
	}
	return durable.Write(d.ConfigPath(), data, info.Mode().Perm())
}

// CheckTree returns an error if SetTree could not write that tree.
func CheckTree(d datadir.Dir, tree int64) error {
	_, err := configWithTree(d, tree)
	return err
}

// configWithTree returns the config with that one line changed, or nil if it names the tree.
func configWithTree(d datadir.Dir, tree int64) ([]byte, error) {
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
