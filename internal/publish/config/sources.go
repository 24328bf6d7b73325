package config

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/sources/queue"
)

// A CTConfig says which Certificate Transparency logs to read.
type CTConfig struct {
	LogList          string            `toml:"log_list"`
	LogListKey       string            `toml:"log_list_key"`
	LogListSignature string            `toml:"log_list_signature"`
	Withdraw         []string          `toml:"withdraw"` // log IDs, in base64
	Start            map[string]uint64 `toml:"start"`    // by log ID
}

// A FetchConfig limits requests to other people's servers. Zero is the default.
type FetchConfig struct {
	Connections int      `toml:"connections"`
	Rate        int      `toml:"rate"`
	Retries     *int     `toml:"retries"`
	Timeout     Duration `toml:"timeout"`

	FollowCertificateURLs bool `toml:"follow_certificate_urls"`
	AllowPrivate          bool `toml:"allow_private"`
}

// A QueueConfig names the NATS server through which workers read the CT logs.
type QueueConfig struct {
	URL          string   `toml:"url"`
	CA           string   `toml:"ca"`
	PasswordFile string   `toml:"password_file"`
	Ranges       int      `toml:"ranges"`
	Patience     Duration `toml:"patience"`
}

// LogID returns the ID of a CT log as the config and log lists spell it.
func LogID(id formats.Digest) string { return base64.StdEncoding.EncodeToString(id[:]) }

// Fetches reports whether a release needs anything but local files.
func (c *Config) Fetches() bool {
	return len(c.CCADB) > 0 || c.CT.LogList != "" || c.AsksOCSP() ||
		slices.ContainsFunc(c.Issuers, func(i IssuerConfig) bool { return len(i.CRLs)+len(i.CRLShards) > 0 })
}

// AsksOCSP reports whether a release may ask OCSP responders.
func (c *Config) AsksOCSP() bool {
	return c.Fetch.FollowCertificateURLs || slices.ContainsFunc(c.Issuers, func(i IssuerConfig) bool { return i.OCSP != "" })
}

func (c *Config) completeSources() error {
	if c.Schedule == nil {
		if c.Schedule = new(Duration); c.Fetches() {
			c.Schedule.Duration = 6 * time.Hour
		}
	}
	switch {
	case 0 < c.Schedule.Duration && c.Schedule.Duration < time.Second:
		return errors.New(`schedule must be at least "1s", or "off"`)
	case c.Deadline.Duration == 0:
		return errors.New("deadline must be above zero")
	case c.Fetch.Connections < 0 || c.Fetch.Rate < 0 || c.Fetch.Retries != nil && *c.Fetch.Retries < 0:
		return errors.New("a limit in [fetch] is below zero")
	case (c.CT.LogListKey == "") != (c.CT.LogListSignature == ""):
		return errors.New("log_list_key and log_list_signature go together")
	case c.Queue.Ranges < 0:
		return errors.New("ranges in [queue] is below zero")
	}
	if c.Queue != (QueueConfig{}) {
		if err := queue.CheckURL(c.Queue.URL); err != nil {
			return err
		}
	}
	for _, id := range slices.AppendSeq(slices.Clone(c.CT.Withdraw), maps.Keys(c.CT.Start)) {
		if b, err := base64.StdEncoding.Strict().DecodeString(id); err != nil || len(b) != len(formats.Digest{}) {
			return fmt.Errorf("%.60q is not the ID of a CT log, in base64 as the log list has it", id)
		}
	}
	for _, i := range c.Issuers {
		urls := slices.Concat(i.CRLs, i.CRLShards)
		if i.OCSP != "" {
			urls = append(urls, i.OCSP)
		}
		for _, url := range urls {
			if err := public.CheckURL(url); err != nil {
				return err
			}
		}
	}
	return nil
}
