package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

func filterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "filter",
		Short: "Build, verify, query, inspect, compare and tune filters, with no log",
		Long: `Build, verify, query, inspect, compare and tune filters, with no log and no signatures.

These commands read the folders of Mozilla's CRLite builder, and read and write
Mozilla's formats: clubcards, cascades and stashes.
` + registry.About(),
		Example: `  limelite filter build --format clubcard --known known --revoked revoked --out filter
  limelite filter inspect filter`,
	}
	cmd.AddCommand(filterBuildCommand(), filterVerifyCommand(), filterQueryCommand(), filterInspectCommand(), filterCompareCommand(), filterTuneCommand())
	return cmd
}

// filterFolderFlags adds the flags that name Mozilla's folders.
func filterFolderFlags(cmd *cobra.Command, in *filterfile.Input) {
	pathFlag(cmd, &in.Known, "known", "the `folder` with a file of known serials for each issuer")
	pathFlag(cmd, &in.Revoked, "revoked", "the `folder` with a file of revoked serials for each issuer")
	cmd.Flags().StringVar(&in.Reasons, "reasons", "", "the `set` of revocation reasons that count: all (the default), priority or, with --known, specified")
}

// filterInputFlags adds those, and the flags that name an earlier run.
func filterInputFlags(cmd *cobra.Command, in *filterfile.Input) {
	filterFolderFlags(cmd, in)
	pathFlag(cmd, &in.Previous, "previous", "for a delta, the revoked `folder` of the run that it starts from")
	pathFlag(cmd, &in.PreviousKnown, "previous-known", "for a delta, the known `folder` of that run")
}

// A filterSource is the input of a command that reads either Mozilla's folders
// or the universe of a release.
type filterSource struct {
	folders filterfile.Input
	log     logReader
}

// register adds the flags of a release to those of the folders, which cmd has.
func (s *filterSource) register(cmd *cobra.Command) {
	s.log.registerRelease(cmd)
	cmd.Args = cobra.MaximumNArgs(1)
	cmd.MarkFlagsRequiredTogether("known", "revoked")
	for _, name := range []string{"policy", "db", "release"} {
		cmd.MarkFlagsMutuallyExclusive("known", name)
	}
}

// universes returns the universe and, if withBase, the one that its delta starts
// from, or nil.
func (s *filterSource) universes(cmd *cobra.Command, args []string, withBase bool) (now, before *filter.Universe, err error) {
	switch in := s.folders; {
	case (in.Known == "") == (len(args) == 0):
		return nil, nil, errors.New("give either --known and --revoked, or the SOURCE of a log")
	case in.Known != "":
		return in.Universes(cmd.Context())
	case in.Previous != "" || in.PreviousKnown != "":
		return nil, nil, errors.New("--previous goes with --known: a release has its own base")
	}
	release, err := s.log.openRelease(cmd, []string{args[0], ""})
	if err != nil {
		return nil, nil, err
	}
	defer s.log.bars.Close()
	channel := cmp.Or(s.folders.Reasons, formats.ChannelAll)
	if withBase {
		return release.Universes(cmd.Context(), channel)
	}
	now, err = release.Universe(cmd.Context(), channel)
	return now, nil, err
}
