package main

import (
	"bufio"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/filterkit/loose"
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
	var table string
	if r.Layout != nil {
		table = r.Layout.Table()
		for _, trait := range r.Layout.Traits() {
			fmt.Fprint(w, ", ", trait)
		}
	}
	fmt.Fprintf(w, ", %.0f bytes\n", r.Total.Bytes)
	if table != "" {
		fmt.Fprint(w, "\n", table)
	}
}

func printFilterCosts(w io.Writer, r filterfile.Inspection) {
	const columns = "%-64s %12s %10s %10s %10s %6s\n"
	mark := ""
	if r.Estimated {
		mark = "~"
	}
	row := func(name string, c loose.Cost) {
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
		fmt.Fprintf(w, "\nA %s does not keep issuers apart: each is given a share by its revocations.\n", r.Pooled)
	}
}

func filterCell[T uint64 | float64](format string, value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf(format, *value)
}
