package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/publisher"
)

func pruneCommand() *cobra.Command {
	var dryRun, asJSON bool
	var at clock
	cmd := &cobra.Command{
		Use:   "prune --dir D",
		Short: "Delete the blobs that only old releases need",
		Long: `Delete the blobs that only releases older than the config's retention need. The
log, the bundles, the releases and the seals stay. With a retention in the config,
publish and serve do this by themselves after each release.`,
		Example: "  limelite prune --dir data --dry-run",
		Args:    cobra.NoArgs,
	}
	s := &sealer{protect: keyFlags(cmd, false), now: at.now}
	dirFlag(cmd, &s.dir)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "count them, and delete nothing")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		p, err := s.open(cmd, !dryRun)
		if err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, p.Close()) }()
		if settings, err := config.Read(s.dir); err == nil && settings.Retention.Duration == 0 {
			return fmt.Errorf(`%s keeps every blob: give it a line such as retention = "90d"`, s.dir.ConfigPath())
		}
		pruned, err := p.Prune(cmd.Context())
		if err != nil {
			return err
		} else if asJSON {
			return printJSON(cmd.OutOrStdout(), pruned)
		}
		printPruned(cmd.OutOrStdout(), pruned, dryRun)
		return nil
	}
	return cmd
}

func printPruned(w io.Writer, p publisher.Pruned, dryRun bool) {
	verb := map[bool]string{false: "pruned", true: "would prune"}[dryRun]
	if fmt.Fprintf(w, "%s %s", verb, count(p.Blobs, "blob")); p.Blobs > 0 {
		fmt.Fprintf(w, " of %d bytes; releases from %d on stay whole", p.Bytes, p.First)
	}
	fmt.Fprintln(w)
}

// pruneAfterRelease only warns of a failure, which costs nothing but disk.
func pruneAfterRelease(cmd *cobra.Command, p *publisher.Publisher) {
	if pruned, err := p.Prune(cmd.Context()); err != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning: could not prune:", oneLine(err))
	} else if pruned.Blobs > 0 {
		printPruned(cmd.ErrOrStderr(), pruned, false)
	}
}
