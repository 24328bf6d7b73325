package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

func sealCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "seal --dir D",
		Short: "Seal a release whose cosignatures came after publish ended",
		Long: `Seal the last release, if publish ended before it met its quorum. A release stays
open for cosignatures until it is sealed or the next one is published.

The exit status is 3 if the quorum is still not met.`,
		Example: "  limelite publish --dir data --window 0s pki/   # then the CAs run cosign\n  limelite seal --dir data",
		Args:    cobra.NoArgs,
	}
	s := sealerFlags(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		p, err := s.open(cmd, true)
		if err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, p.Close()) }()
		sealed, err := s.seal(cmd, p)
		if asJSON && err == nil {
			return printJSON(cmd.OutOrStdout(), sealed)
		}
		printSealed(cmd.OutOrStdout(), sealed)
		return err
	}
	return cmd
}

// A sealer is the flags that publish and seal share.
type sealer struct {
	dir     datadir.Dir
	window  time.Duration
	protect *keys.Options
	now     func() time.Time // nil for the clock
	bars    *progress.Bars
}

func sealerFlags(cmd *cobra.Command) *sealer {
	s := &sealer{protect: keyFlags(cmd, false)}
	dirFlag(cmd, &s.dir)
	durationFlag(cmd, &s.window, "window", 0, "how long to wait for cosigners (default: the config's)")
	return s
}

func (s *sealer) open(cmd *cobra.Command, withKey bool) (*publisher.Publisher, error) {
	s.bars = progress.New(cmd.ErrOrStderr())
	opts := publisher.Options{NoteDir: noteDir(), Logger: logger(s.bars.Writer(), false), Progress: s.bars.Track, Now: s.now}
	// A folder that init did not make should not be reported as a missing key.
	_, err := config.Read(s.dir)
	if err == nil && withKey {
		opts.Signer, opts.NextSigner, err = publisher.ReadKeys(string(s.dir), keyfile.Options(*s.protect))
	}
	if err != nil {
		return nil, err
	}
	return publisher.Open(cmd.Context(), string(s.dir), opts)
}

func (s *sealer) seal(cmd *cobra.Command, p *publisher.Publisher) (*publisher.Sealed, error) {
	if !cmd.Flags().Changed("window") {
		s.window = p.Window()
	}
	sealed, err := p.Seal(cmd.Context(), s.window)
	return sealed, failing(err, exitUnknown, publisher.ErrQuorum)
}

func printSealed(w io.Writer, s *publisher.Sealed) {
	if s == nil {
		return
	}
	fmt.Fprintf(w, "sealed release %d, signed by %s", s.Release, cmp.Or(strings.Join(s.Signers, ", "), "the log alone"))
	if len(s.Missing) > 0 {
		fmt.Fprintf(w, "; not by %s", strings.Join(s.Missing, ", "))
	}
	fmt.Fprintln(w)
}
