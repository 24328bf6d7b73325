package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/compare"
	"github.com/limelite-pki/limelite/internal/filterfile"
	"github.com/limelite-pki/limelite/internal/progress"
	"github.com/limelite-pki/limelite/internal/rules"
)

func filterCompareCommand() *cobra.Command {
	var (
		in            filterfile.Input
		source        logReader
		asJSON, asSVG bool
	)
	job := compare.Job{Formats: rules.Formats()}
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
	source.registerRelease(cmd)
	cmd.Args = cobra.MaximumNArgs(1)
	filterInputFlags(cmd, &in)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&asSVG, "svg", false, "print the result as an SVG chart")
	cmd.Flags().IntVar(&job.Runs, "runs", 3, "the `number` of builds of each format, of which the fastest counts")
	foldersOrRelease(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "svg")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		switch {
		case job.Runs < 1:
			err = errors.New("--runs must be at least 1")
		case (in.Known == "") == (len(args) == 0):
			err = errFoldersOrRelease
		case in.Known != "":
			job.Now, job.Before, err = in.Universes(cmd.Context())
		case in.Previous != "" || in.PreviousKnown != "":
			err = errors.New("--previous goes with --known: a release has its own base")
		default:
			err = releaseUniverses(cmd, &source, args[0], cmp.Or(in.Reasons, formats.ChannelAll), &job)
		}
		if err != nil {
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

func releaseUniverses(cmd *cobra.Command, source *logReader, location, channel string, job *compare.Job) error {
	release, err := source.openRelease(cmd, []string{location, ""})
	if err != nil {
		return err
	}
	defer source.bars.Close()
	job.Now, job.Before, err = release.Universes(cmd.Context(), channel)
	return err
}
