package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// require marks flags, which must exist, as required.
func require(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		if err := cmd.MarkFlagRequired(name); err != nil {
			panic(err)
		}
	}
}

func jsonFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print the result as JSON")
}

// A nonEmpty is a flag that refuses the empty string, which is what an unset
// shell variable gives, and which as a path would mean the current folder.
type nonEmpty string

func (s *nonEmpty) String() string { return string(*s) }
func (s *nonEmpty) Type() string   { return "path" }
func (s *nonEmpty) Set(value string) error {
	if *s = nonEmpty(value); value == "" {
		return errors.New("the path is empty")
	}
	return nil
}

func pathFlag(cmd *cobra.Command, path *string, name, usage string) {
	cmd.Flags().Var((*nonEmpty)(path), name, usage)
}

func dirFlag(cmd *cobra.Command, dir *datadir.Dir) {
	pathFlag(cmd, (*string)(dir), "dir", "the publisher's data `folder`")
	require(cmd, "dir")
}

// A clock is the --at flag: a time that stands in for now.
type clock struct{ at time.Time }

func (c *clock) register(cmd *cobra.Command) {
	cmd.Flags().Var(c, "at", "an RFC 3339 time that stands in for now")
}

func (c *clock) Type() string { return "time" }

func (c *clock) String() string {
	if c.at.IsZero() {
		return ""
	}
	return c.at.Format(time.RFC3339)
}

func (c *clock) Set(value string) (err error) {
	if c.at, err = time.Parse(time.RFC3339, strings.ToUpper(value)); err != nil || c.at.IsZero() {
		return errors.New("the value is not a time such as 2025-02-23T12:00:00Z")
	}
	return nil
}

func (c *clock) now() time.Time {
	if c.at.IsZero() {
		return time.Now()
	}
	return c.at
}

// A duration is a flag that is written as in the config and the policy: 90s, 6h or 30d.
type duration time.Duration

func durationFlag(cmd *cobra.Command, d *time.Duration, name string, value time.Duration, usage string) {
	*d = value
	cmd.Flags().Var((*duration)(d), name, usage)
}

func (d *duration) Type() string { return "duration" }

func (d *duration) String() string {
	switch t := time.Duration(*d); {
	case t == 0:
		return "0"
	case t%time.Hour == 0:
		return fmt.Sprintf("%dh", t/time.Hour)
	case t%time.Minute == 0:
		return fmt.Sprintf("%dm", t/time.Minute)
	default:
		return t.String()
	}
}

func (d *duration) Set(value string) error {
	t, err := text.ParseDuration(value)
	if err != nil || t < 0 {
		return errors.New("the value is not a duration such as 90s, 6h or 30d")
	}
	*d = duration(t)
	return nil
}

// readIssuers returns the issuers that the values of a flag name.
func readIssuers(cmd *cobra.Command, names ...string) (issuers []formats.Issuer, err error) {
	issuers = make([]formats.Issuer, len(names))
	for i, name := range names {
		if issuers[i], err = files.ReadIssuer(cmd.Context(), name); err != nil {
			return nil, err
		}
	}
	return issuers, nil
}

// A listIssuer is the --list-issuer flag.
type listIssuer struct{ name string }

func (l *listIssuer) register(cmd *cobra.Command) {
	pathFlag(cmd, &l.name, "list-issuer", "the CA certificate `file` of the lists that do not say whose they are")
}

func (l *listIssuer) read(cmd *cobra.Command) (formats.Issuer, error) {
	if l.name == "" {
		return formats.Issuer{}, nil
	}
	return files.ReadIssuer(cmd.Context(), l.name)
}
