package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/tools/compare"
)

func filterCompareCommand() *cobra.Command {
	var (
		source        filterSource
		asJSON, asSVG bool
	)
	job := compare.Job{Formats: registry.Formats()}
	cmd := &cobra.Command{
		Use:   "compare (--known DIR --revoked DIR | --policy FILE SOURCE)",
		Short: "Build every format from one input, and compare their sizes and times",
		Long: `Build every format from Mozilla's known and revoked folders, or from the universe
of a release, and compare their sizes and times. Each is built as for a first
release, with the default parameters.

The delta is from the release's base, or from the folders of --previous.`,
		Example: `  limelite filter compare --policy data/policy data/public
  limelite filter compare --known known --revoked revoked --previous revoked-before --svg`,
	}
	filterInputFlags(cmd, &source.folders)
	source.register(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&asSVG, "svg", false, "print the result as an SVG chart")
	cmd.Flags().IntVar(&job.Runs, "runs", 3, "the `number` of builds of each format, of which the fastest counts")
	cmd.MarkFlagsMutuallyExclusive("json", "svg")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if job.Runs < 1 {
			return errors.New("--runs must be at least 1")
		}
		if job.Now, job.Before, err = source.universes(cmd, args, true); err != nil {
			return err
		}
		bars := progress.New(cmd.ErrOrStderr())
		job.Progress = bars.Track
		r, err := job.Run(cmd.Context())
		switch bars.Close(); {
		case err != nil:
			return err
		case asJSON:
			return printJSON(cmd.OutOrStdout(), r)
		case asSVG:
			_, err = fmt.Fprint(cmd.OutOrStdout(), r.SVG())
		default:
			_, err = fmt.Fprint(cmd.OutOrStdout(), r.Table())
		}
		return err
	}
	return cmd
}
