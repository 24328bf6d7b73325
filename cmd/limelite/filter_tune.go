package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/tools/filterfile"
	"github.com/limelite-pki/limelite/internal/tools/tune"
)

func filterTuneCommand() *cobra.Command {
	var (
		source           filterSource
		o                tune.Options
		compare          []string
		hash, given, out string
		asJSON           bool
	)
	cmd := &cobra.Command{
		Use:   "tune (--known DIR --revoked DIR | --policy FILE SOURCE) [--out FILE]",
		Short: "Compare a cascade's hashes, and search for the rates of its layers",
		Long: `Compare a cascade's hashes by size and time, search for the false-positive rates
of its layers, and judge those against the default on fresh salts. The result is a
parameter file for "limelite publish" and "limelite filter build".

The input is Mozilla's known and revoked folders, or the universe of a release.
Gains are small, so each difference has a 95% confidence interval, and one whose
interval holds zero is called noise.`,
		Example: `  limelite filter tune --known known --revoked revoked --out parameters
  limelite filter tune --policy data/policy --compare none --hashes-weight 0 --time-weight 0 data/public
  limelite filter tune --known known --revoked revoked --parameters preset:thesis`,
	}
	filterFolderFlags(cmd, &source.folders)
	source.register(cmd)
	jsonFlag(cmd, &asJSON)
	f := cmd.Flags()
	f.StringSliceVar(&compare, "compare", []string{"all"}, "`hashes` to set against sha256: all, none, or some of "+strings.Join(params.HashNames()[1:], ", "))
	f.StringVar(&hash, "hash", params.SHA256.String(), "the `hash` of the result")
	pathFlag(cmd, &given, "parameters", "judge this parameter `file`, or preset:thesis, in place of a search")
	pathFlag(cmd, &out, "out", "the `file` to write the parameters to")
	f.Float64Var(&o.Weights.Size, "size-weight", 1, "the `weight` of the filter's size")
	f.Float64Var(&o.Weights.Hashes, "hashes-weight", 1, "the `weight` of the probes that lookups make")
	f.Float64Var(&o.Weights.Time, "time-weight", 1, "the `weight` of a build's time")
	f.IntVar(&o.Runs, "runs", 20, "the `number` of builds of each hash, and of the result and the default")
	f.Uint64Var(&o.Sample, "sample", 1_000_000, "the rough `number` of good certificates to use, though never under four a revocation; 0 for all")
	f.Uint64Var(&o.Seed, "seed", 1, "the `seed` of the sample, the salts and the search")
	durationFlag(cmd, &o.Budget, "budget", 10*time.Minute, "give the best so far after this long; 0 for no limit")
	cmd.MarkFlagsMutuallyExclusive("hash", "parameters")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := cmp.Or(chooseParameters(&o, compare, hash, given), o.Check(), filterfile.CheckOutput(out)); err != nil {
			return err
		}
		u, _, err := source.universes(cmd, args, false)
		if err != nil {
			return err
		}
		bars := progress.New(cmd.ErrOrStderr())
		o.Progress = bars.Track
		r, err := tune.Run(cmd.Context(), u, o)
		if bars.Close(); err != nil {
			return err
		}
		for _, warning := range r.Parameters.Hash.Warnings() {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
		}
		// The result is printed even if it cannot be saved.
		if out != "" {
			err = durable.Write(out, r.Parameters.Marshal(), 0o644)
		}
		if asJSON {
			return cmp.Or(err, printJSON(cmd.OutOrStdout(), r))
		}
		fmt.Fprint(cmd.OutOrStdout(), r.Text(o))
		return err
	}
	return cmd
}

func chooseParameters(o *tune.Options, compare []string, hash, given string) (err error) {
	switch {
	case slices.EqualFunc(compare, []string{"all"}, strings.EqualFold):
		o.Compare = params.Hashes()
	case !slices.EqualFunc(compare, []string{"none"}, strings.EqualFold):
		o.Compare = make([]params.Hash, len(compare))
		for i, name := range compare {
			if o.Compare[i], err = params.ParseHash(strings.TrimSpace(name)); err != nil {
				return fmt.Errorf("--compare: %w", err)
			}
		}
	}
	if given != "" {
		p, err := params.Load(given)
		o.Given = &p
		return err
	}
	o.Hash, err = params.ParseHash(hash)
	return err
}
