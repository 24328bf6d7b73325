package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

func filterBuildCommand() *cobra.Command {
	var (
		in     filterfile.Input
		out    filterfile.Output
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "build --format " + strings.Join(registry.Preferred(), "|") + " --known DIR --revoked DIR [--ct-logs FILE] --out FILE",
		Short: "Build a filter from Mozilla's known and revoked folders",
		Long: `Build a filter from Mozilla's known and revoked folders, and check it against
every serial. The same serials always give the same bytes. As in Mozilla's
builder, a revoked serial that is not known is left out.

With --previous it also writes the revocations that are new since that run: as a
delta for a clubcard, and as a stash for the other formats.`,
		Example: `  limelite filter build --format clubcard --known known --revoked revoked --ct-logs ct-logs.json --out filter
  limelite filter build --format cascade --known known --revoked revoked --out filter \
      --previous old/revoked --previous-known old/known`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			built, err := filterfile.Build(cmd.Context(), in, out)
			if err != nil {
				return err
			}
			for _, warning := range built.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), built)
			}
			for _, w := range []*filterfile.Written{&built.Full, built.Delta} {
				if w != nil {
					fmt.Fprintf(cmd.OutOrStdout(), "%s: %d bytes, %d revoked, sha256 %s\n", w.Path, w.Bytes, w.Revoked, w.SHA256)
				}
			}
			return nil
		},
	}
	filterInputFlags(cmd, &in)
	jsonFlag(cmd, &asJSON)
	flags := cmd.Flags()
	pathFlag(cmd, &in.CTLogs, "ct-logs", "Mozilla's ct-logs.json, the `file` that gives a clubcard its coverage")
	flags.StringVar(&out.Format, "format", "clubcard", "the `format` of the filter: "+registry.Choices())
	flags.BoolVar(&out.V3, "v3", false, "write clubcards in version 3, for older readers")
	pathFlag(cmd, &out.Parameters, "parameters", "a cascade's parameter `file`, or preset:thesis")
	pathFlag(cmd, &out.Path, "out", "the `file` to write the filter to")
	pathFlag(cmd, &out.DeltaPath, "delta-out", "the `file` to write the delta to (default: --out with .delta or .stash added)")
	require(cmd, "known", "revoked", "out")
	return cmd
}
