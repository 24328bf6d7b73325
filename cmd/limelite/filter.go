package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/filterfile"
)

func filterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "filter",
		Short: "Build, verify, query, inspect, compare and tune filters, with no log",
		Long: `Build, verify, query, inspect, compare and tune filters, with no log and no signatures.

These commands read the folders of Mozilla's CRLite builder, and read and write
Mozilla's formats: clubcards, cascades and stashes. The format vacuum, a cascade
of vacuum filters, is Limelite's own.`,
		Example: `  limelite filter build --format clubcard --known known --revoked revoked --out filter
  limelite filter inspect filter`,
	}
	cmd.AddCommand(filterBuildCommand(), filterVerifyCommand(), filterQueryCommand(), filterInspectCommand(), filterCompareCommand(), filterTuneCommand())
	return cmd
}

// filterInputFlags adds the flags that name a filter's input.
func filterInputFlags(cmd *cobra.Command, in *filterfile.Input) {
	flags := cmd.Flags()
	pathFlag(cmd, &in.Known, "known", "the `folder` with a file of known serials for each issuer")
	pathFlag(cmd, &in.Revoked, "revoked", "the `folder` with a file of revoked serials for each issuer")
	flags.StringVar(&in.Reasons, "reasons", "", "the `set` of revocation reasons that count: all (the default), specified or priority")
	pathFlag(cmd, &in.Previous, "previous", "for a delta, the revoked `folder` of the run that it starts from")
	pathFlag(cmd, &in.PreviousKnown, "previous-known", "for a delta, the known `folder` of that run")
}

// foldersOrRelease marks the flags of a command that reads one or the other.
func foldersOrRelease(cmd *cobra.Command) {
	cmd.MarkFlagsRequiredTogether("known", "revoked")
	for _, name := range []string{"policy", "db", "release"} {
		cmd.MarkFlagsMutuallyExclusive("known", name)
	}
}

var errFoldersOrRelease = errors.New("give either --known and --revoked, or the SOURCE of a log")
