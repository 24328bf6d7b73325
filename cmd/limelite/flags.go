package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/files"
	"github.com/limelite-pki/limelite/internal/keys"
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
		return errors.New("it is empty")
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
		return errors.New("it is not a time such as 2025-02-23T12:00:00Z")
	}
	return nil
}

func (c *clock) now() time.Time {
	if c.at.IsZero() {
		return time.Now()
	}
	return c.at
}

// A database is the --db flag.
type database struct{ dir string }

func (d *database) register(cmd *cobra.Command) {
	pathFlag(cmd, &d.dir, "db", "the client's database `folder` (default limelite/db in your config folder)")
}

func (d *database) path() (string, error) {
	if d.dir != "" {
		return d.dir, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("give --db, since there is no default: %w", err)
	}
	return filepath.Join(dir, "limelite", "db"), nil
}

// keyFlags adds the flags that open a key file and, with creating, those that
// protect a new one.
func keyFlags(cmd *cobra.Command, creating bool) *keys.Options {
	o := &keys.Options{
		Passphrase: func(confirm bool) (string, error) { return askPassphrase(cmd, confirm) },
		Notify:     func(message string) { fmt.Fprintln(cmd.ErrOrStderr(), message) },
	}
	cmd.Flags().StringArrayVar(&o.Identities, "identity", nil, "an age identity `file` for the key, in place of the one in your config folder")
	if creating {
		cmd.Flags().StringArrayVar(&o.Recipients, "recipient", nil, "encrypt the key to this age or SSH `recipient`")
		cmd.Flags().BoolVar(&o.UsePassphrase, "passphrase", false, "encrypt the key with a passphrase, from the terminal or $"+passphraseVariable)
	}
	return o
}

const passphraseVariable = "LIMELITE_PASSPHRASE"

func askPassphrase(cmd *cobra.Command, confirm bool) (string, error) {
	if passphrase := os.Getenv(passphraseVariable); passphrase != "" {
		return passphrase, nil
	}
	fd := int(os.Stdin.Fd())
	if !term.IsTerminal(fd) {
		return "", errors.New("no terminal to ask for the passphrase on: set $" + passphraseVariable)
	}
	ask := func(prompt string) (string, error) {
		fmt.Fprint(cmd.ErrOrStderr(), prompt)
		defer fmt.Fprintln(cmd.ErrOrStderr())
		passphrase, err := term.ReadPassword(fd)
		return string(passphrase), err
	}
	passphrase, err := ask("Passphrase: ")
	if err != nil || !confirm {
		return passphrase, err
	}
	if again, err := ask("Again: "); err != nil || again != passphrase {
		return "", errors.New("the passphrases differ")
	}
	return passphrase, nil
}

// readCosignerKey reads a key file that keygen made for role.
func readCosignerKey(path string, role formats.Role, o *keys.Options) (keys.Key, error) {
	k, err := keys.Read(path, *o)
	if err == nil && (k.Role != string(role) || k.BLS == nil) {
		err = fmt.Errorf("%s is the key of a %s, not of a %s", path, k.Role, role)
	}
	return k, err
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

// logger logs to w. Only a daemon's lines carry the time.
func logger(w io.Writer, daemon bool) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey && !daemon {
				return slog.Attr{}
			}
			return a
		},
	}))
}

// count returns "1 thing" or "N things".
func count[N int | int64 | uint64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
