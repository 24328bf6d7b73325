package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/filterfile"
	"github.com/limelite-pki/limelite/internal/params"
	"github.com/limelite-pki/limelite/internal/progress"
	"github.com/limelite-pki/limelite/internal/tune"
)

func filterTuneCommand() *cobra.Command {
	var (
		in               filterfile.Input
		source           logReader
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
	source.registerRelease(cmd)
	cmd.Args = cobra.MaximumNArgs(1)
	jsonFlag(cmd, &asJSON)
	f := cmd.Flags()
	pathFlag(cmd, &in.Known, "known", "the `folder` with a file of known serials for each issuer")
	pathFlag(cmd, &in.Revoked, "revoked", "the `folder` with a file of revoked serials for each issuer")
	f.StringVar(&in.Reasons, "reasons", "", "the `set` of revocation reasons that count: all (the default), priority or, with --known, specified")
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
	foldersOrRelease(cmd)
	cmd.MarkFlagsMutuallyExclusive("hash", "parameters")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := cmp.Or(chooseParameters(&o, compare, hash, given), o.Check(), filterfile.CheckOutput(out)); err != nil {
			return err
		}
		u, err := tuningUniverse(cmd, in, &source, args)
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
		printTuning(cmd.OutOrStdout(), r, o)
		return err
	}
	return cmd
}

func chooseParameters(o *tune.Options, compare []string, hash, given string) (err error) {
	switch {
	case slices.Equal(compare, []string{"all"}):
		o.Compare = params.Hashes()
	case !slices.Equal(compare, []string{"none"}):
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

func tuningUniverse(cmd *cobra.Command, in filterfile.Input, source *logReader, args []string) (*filter.Universe, error) {
	if (in.Known == "") == (len(args) == 0) {
		return nil, errFoldersOrRelease
	} else if in.Known != "" {
		return in.Universe(cmd.Context())
	}
	release, err := source.openRelease(cmd, []string{args[0], ""})
	if err != nil {
		return nil, err
	}
	defer source.bars.Close()
	return release.Universe(cmd.Context(), cmp.Or(in.Reasons, formats.ChannelAll))
}

func printTuning(w io.Writer, r *tune.Result, o tune.Options) {
	sampled := ""
	if r.Sampled {
		sampled = " (a sample)"
	}
	fmt.Fprintf(w, "%d revoked, %d good%s, seed %d. Each ± is a 95%% confidence interval.\n", r.Revoked, r.Good, sampled, r.Seed)
	if r.Hashes != nil {
		const columns = "%-12s %16s %26s %18s %26s"
		fmt.Fprintf(w, "\nHashes, over %d runs:\n"+columns+"\n", r.Hashes.Runs, "hash", "bytes", "against sha256", "build, CPU ms", "against sha256")
		for _, row := range r.Hashes.Rows {
			fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf(columns, row.Hash, fmt.Sprintf("%.0f ± %.0f", row.Bytes.Mean, row.Bytes.Margin), changeText(row.Size),
				fmt.Sprintf("%.1f ± %.1f", 1000*row.Seconds.Mean, 1000*row.Seconds.Margin), changeText(row.Time))))
		}
	} else if len(o.Compare) > 0 {
		fmt.Fprintln(w, "\nThe hashes were not compared: the budget did not allow two runs.")
	}
	if r.Search != nil {
		fmt.Fprintf(w, "\nSearch, with weights of %g for size, %g for hashes and %g for time:\n", r.Weights.Size, r.Weights.Hashes, r.Weights.Time)
		for i, score := range r.Search.Scores {
			fmt.Fprintf(w, "pass %d scores %+.3f%% in its trials\n", i+1, score)
		}
		if r.Search.Best == 0 {
			fmt.Fprintln(w, "It found nothing better than the default rates.")
		}
	}
	fmt.Fprintf(w, "\n%s\n", r.Parameters.Marshal())
	if j := r.Judgement; j != nil {
		fmt.Fprintf(w, "Against the default, over %d pairs of builds with fresh salts:\n", j.Runs)
		fmt.Fprintf(w, "size   %28s\nhashes %28s\ntime   %28s\nscore  %28s\n\n", changeText(&j.Size), changeText(&j.Hashes), changeText(&j.Time), changeText(&j.Score))
	}
	fmt.Fprintln(w, tuningAdvice(r))
	if r.OutOfTime {
		fmt.Fprintln(w, "The budget ran out, and this is the best so far: see --budget and --sample.")
	}
}

func tuningAdvice(r *tune.Result) string {
	switch {
	case r.Parameters == params.Default():
		return "These are the default parameters."
	case r.Judgement == nil:
		return "These parameters were not judged, so nothing shows that they beat the default."
	case r.Judgement.Score.Verdict == tune.Better:
		return "By these weights, the parameters are better than the default."
	case r.Judgement.Score.Verdict == tune.Worse:
		return "By these weights, the parameters are worse than the default. Keep the default."
	}
	return "By these weights, the difference from the default is noise. Keep the default, or try more --runs."
}

func changeText(c *tune.Change) string {
	if c == nil {
		return ""
	}
	return fmt.Sprintf("%+.2f%% ± %.2f %6s", c.Mean, c.Margin, c.Verdict)
}
