package main

import (
	"bufio"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

func filterInspectCommand() *cobra.Command {
	var (
		in     filterfile.Input
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "inspect [--known DIR --revoked DIR] FILE",
		Short: "Show each issuer's size beside the information bound",
		Long: `Show where a filter's bytes go, and each issuer's size beside the information
bound: log2 of the number of ways to choose its revoked certificates.

With --known and --revoked the counts and bounds are exact. Without them they
are estimated from the file and marked "~", or "-" where it cannot tell.`,
		Example: `  limelite filter inspect filter
  limelite filter inspect --known known --revoked revoked filter`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := filterfile.Open(args[0])
			if err != nil {
				return err
			}
			r, err := file.Inspect(cmd.Context(), in)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), r)
			}
			w := bufio.NewWriter(cmd.OutOrStdout())
			printFilterLayout(w, r)
			printFilterCosts(w, r)
			return w.Flush()
		},
	}
	filterInputFlags(cmd, &in)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func printFilterLayout(w io.Writer, r filterfile.Inspection) {
	fmt.Fprintf(w, "%s: %s", r.Path, r.Format)
	if r.Version != 0 {
		fmt.Fprintf(w, " version %d", r.Version)
	}
	if r.HashMode != 0 {
		fmt.Fprintf(w, ", hash mode %d", r.HashMode)
	}
	if r.Inverted {
		fmt.Fprint(w, ", inverted")
	}
	fmt.Fprintf(w, ", %.0f bytes\n", r.Total.Bytes)

	if len(r.Logs) > 0 {
		fmt.Fprintf(w, "\n%-64s  %-24s  %s\n", "CT log", "covered from", "to")
	}
	for _, log := range r.Logs {
		fmt.Fprintf(w, "%s  %-24s  %s\n", log.ID, formatSCTTime(log.Low), formatSCTTime(log.High))
	}
	if len(r.Layers) > 0 {
		fmt.Fprintf(w, "\n%5s %11s %6s %6s %10s\n", "layer", "bits", "probes", "ones", "bytes")
	}
	for i, l := range r.Layers {
		fmt.Fprintf(w, "%5d %11d %6d %5.1f%% %10d\n", i+1, l.Bits, l.Probes, 100*float64(l.Ones)/float64(l.Bits), l.Bytes)
	}
	if len(r.Tables) > 0 {
		fmt.Fprintf(w, "\n%5s %11s %6s %12s %10s\n", "layer", "buckets", "load", "lets through", "bytes")
	}
	for i, t := range r.Tables {
		fmt.Fprintf(w, "%5d %11d %5.1f%% %11.3g%% %10d\n", i+1, t.Buckets, 25*float64(t.Fingerprints)/float64(t.Buckets), 100*t.Rate, t.Bytes)
	}
}

func formatSCTTime(millis uint64) string {
	if millis >= 1<<47 { // some thousand years from now
		return fmt.Sprint(millis, " ms")
	}
	return time.UnixMilli(int64(millis)).UTC().Format("2006-01-02T15:04:05.000Z")
}

func printFilterCosts(w io.Writer, r filterfile.Inspection) {
	const columns = "%-64s %12s %10s %10s %10s %6s\n"
	mark := ""
	if r.Estimated {
		mark = "~"
	}
	row := func(name string, c filterfile.Cost) {
		var ratio *float64
		if c.Bound != nil && *c.Bound >= 1 {
			ratio = new(c.Bytes / *c.Bound)
		}
		fmt.Fprintf(w, columns, name, filterCell(mark+"%d", c.Certificates), filterCell(mark+"%d", c.Revoked),
			filterCell("%.0f", &c.Bytes), filterCell(mark+"%.0f", c.Bound), filterCell(mark+"%.2f", ratio))
	}
	fmt.Fprintf(w, "\n"+columns, "issuer", "certificates", "revoked", "bytes", "bound", "ratio")
	for _, c := range r.Issuers {
		row(c.Issuer.String(), c.Cost)
	}
	row("whole file", r.Total)
	if r.Estimated {
		fmt.Fprintln(w, "\n~ is an estimate from the file alone, and - is what it cannot tell. Give --known and --revoked for exact figures.")
	}
	if r.Apportioned {
		fmt.Fprintln(w, "\nA cascade does not keep issuers apart: each is given a share by its revocations.")
	}
}

func filterCell[T uint64 | float64](format string, value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf(format, *value)
}
