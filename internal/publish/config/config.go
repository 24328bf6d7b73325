// Package config reads limelite.toml, the settings in a publisher's data folder.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A Config is a publisher's settings, with defaults filled in and paths resolved.
type Config struct {
	Version  int            `toml:"version"`
	Origin   string         `toml:"origin"`
	Inputs   []string       `toml:"inputs"`
	Roots    []string       `toml:"roots"`
	Formats  []string       `toml:"formats"`
	Channels []string       `toml:"channels"`
	Window   Duration       `toml:"window"`
	Issuers  []IssuerConfig `toml:"issuer"`

	Coverage formats.Coverage `toml:"coverage"` // empty to let each issuer's inputs decide

	Parameters string `toml:"parameters"` // a path or a preset

	Schedule *Duration   `toml:"schedule"` // zero for none; never nil once read
	Deadline Duration    `toml:"deadline"`
	CCADB    []string    `toml:"ccadb"`
	CT       CTConfig    `toml:"ct"`
	Fetch    FetchConfig `toml:"fetch"`
	Queue    QueueConfig `toml:"queue"`

	Retention Duration     `toml:"retention"` // zero for ever
	Bucket    BucketConfig `toml:"bucket"`

	Trillian TrillianConfig `toml:"trillian"`
}

// A BucketConfig names a bucket that gets all that the public folder does.
type BucketConfig struct {
	URL    string `toml:"url"`
	Region string `toml:"region"`
}

// An IssuerConfig is the settings for one issuer.
type IssuerConfig struct {
	Certificate string   `toml:"certificate"`
	Lists       []string `toml:"lists"`
	Complete    bool     `toml:"complete"`

	Coverage    formats.Coverage `toml:"coverage"`
	Lifetime    Duration         `toml:"lifetime"` // zero for any
	OwnCRLsOnly bool             `toml:"own_crls_only"`

	CRLs      []string `toml:"crls"`
	CRLShards []string `toml:"crl_shards"`
	OCSP      string   `toml:"ocsp"`
	NoCT      bool     `toml:"no_ct"`
}

// A Duration is written like "90s". It is a struct so that a bare number, which
// has no unit, is refused.
type Duration struct{ time.Duration }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(value []byte) (err error) {
	if string(value) == "off" {
		d.Duration = 0
		return nil
	}
	if d.Duration, err = text.ParseDuration(string(value)); err != nil || d.Duration < 0 {
		return fmt.Errorf(`%.30q is not a duration such as "90s", "5m" or "30d"`, value)
	}
	return nil
}

// Read reads the folder's config.
func Read(d datadir.Dir) (*Config, error) {
	data, err := os.ReadFile(d.ConfigPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing: is this a folder that limelite init made?", d.ConfigPath())
	} else if err != nil {
		return nil, err
	}
	c, err := parseConfig(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", d.ConfigPath(), err)
	}
	resolve := func(path *string) {
		*path = d.Resolve(*path)
	}
	for _, path := range []*string{&c.Queue.CA, &c.Queue.PasswordFile, &c.Trillian.CA, &c.Trillian.Certificate, &c.Trillian.Key} {
		if *path != "" {
			resolve(path)
		}
	}
	if c.Parameters != "" && !params.IsPreset(c.Parameters) {
		resolve(&c.Parameters)
	}
	lists := [][]string{c.Inputs, c.Roots}
	for i := range c.Issuers {
		resolve(&c.Issuers[i].Certificate)
		lists = append(lists, c.Issuers[i].Lists)
	}
	for _, paths := range lists {
		for i := range paths {
			resolve(&paths[i])
		}
	}
	return c, nil
}

func parseConfig(data []byte) (*Config, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	// TOML must be UTF-8, but a comment in a legacy code page harms nothing.
	lines := bytes.Split(data, []byte("\n"))
	for i, line := range lines {
		if !utf8.Valid(line) && bytes.HasPrefix(bytes.TrimSpace(line), []byte("#")) {
			lines[i] = nil
		}
	}
	c := &Config{Window: Duration{5 * time.Minute}, Deadline: Duration{10 * time.Minute}}
	err = toml.NewDecoder(bytes.NewReader(bytes.Join(lines, []byte("\n")))).DisallowUnknownFields().Decode(c)
	if c.Version > 1 {
		return nil, fmt.Errorf("the config has version %d: %w", c.Version, formats.ErrVersion)
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return nil, fmt.Errorf("line %d: unknown key %q", line, strings.Join(unknown.Errors[0].Key(), "."))
	} else if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return nil, fmt.Errorf("line %d: %s", line, explain(bad, lines[min(line, len(lines))-1]))
	} else if err != nil {
		return nil, err
	}
	return c, c.complete()
}

var wrongType = regexp.MustCompile(`^cannot decode TOML (.+) into .* of type \*?(\S+)$`)

// explain words the decoder's error on a line for someone who has only the file.
func explain(bad error, line []byte) string {
	message := strings.TrimPrefix(bad.Error(), "toml: ")
	if m := wrongType.FindStringSubmatch(message); m != nil {
		const whole = "a whole number, without quotes"
		want := map[string]string{"int": whole, "int64": whole, "uint64": whole, "bool": "true or false, without quotes", "string": "text in quotes", "formats.Coverage": "text in quotes", "[]string": `a list, such as ["a"]`}[m[2]]
		if want != "" {
			return "the value must be " + want
		}
	} else if bytes.ContainsRune(line, '\u00a0') {
		return "the line has a no-break space: type a plain one"
	}
	return text.Printable(message)
}

// complete fills in the defaults and checks the values.
func (c *Config) complete() (err error) {
	if err := text.CheckName(c.Origin); err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	if c.Formats, err = choice("formats", c.Formats, registry.Defaults(), registry.Format); err != nil {
		return err
	}
	if c.Channels, err = choice("channels", c.Channels, []string{formats.ChannelAll}, rules.Channel); err != nil {
		return err
	}
	if slices.ContainsFunc(c.Issuers, func(i IssuerConfig) bool { return i.Certificate == "" }) {
		return errors.New("an [[issuer]] has no certificate")
	}
	if err := c.checkCoverage(); err != nil {
		return err
	}
	if c.Bucket != (BucketConfig{}) {
		if _, _, _, err := storage.ParseBucketURL(c.Bucket.URL); err != nil {
			return err
		}
	}
	if c.Trillian != (TrillianConfig{}) {
		if err := c.Trillian.Driver().Check(); err != nil {
			return err
		}
	}
	return c.completeSources()
}

// choice returns names, or else defaults, sorted and known to lookup.
func choice[T any](key string, names, defaults []string, lookup func(string) (T, error)) ([]string, error) {
	if names == nil {
		names = defaults
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("%s is empty", key)
	}
	for _, name := range names {
		if _, err := lookup(name); err != nil {
			return nil, err
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}
