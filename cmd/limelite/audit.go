package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/internal/datadir"
)

func auditCommand() *cobra.Command {
	var policyPath string
	var at clock
	var asJSON, verbose bool
	cmd := &cobra.Command{
		Use:   "audit --policy FILE [--at T] SOURCE...",
		Short: "Verify a whole log, and rebuild every filter from its inputs",
		Long: `Verify a whole log, judge its inputs again, rebuild every filter and delta, and
compare the bytes. Several sources are views of one log, and must agree.

The exit status is 0 if the log is clean, 1 if the publisher misbehaved, and 3 if
something could not be checked.`,
		Example: "  limelite audit --policy policy https://example.com/revocations mirror/",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			policy, _, err := datadir.ReadPolicy(policyPath)
			if err != nil {
				return err
			}
			opts := auditor.Options{Policy: policy, Sources: args, Now: at.now}
			if verbose {
				opts.Logger = logger(cmd.ErrOrStderr(), false)
			}
			report, err := auditor.Audit(cmd.Context(), opts)
			if err != nil {
				return err
			}
			verdict, status := "clean", error(nil)
			if len(report.Findings) > 0 {
				verdict, status = "misbehaviour", exitFound
			} else if len(report.Inconclusive) > 0 {
				verdict, status = "inconclusive", exitUnknown
			}
			if !asJSON {
				printAudit(cmd.OutOrStdout(), verdict, report)
			} else if err := printJSON(cmd.OutOrStdout(), struct {
				Verdict string `json:"verdict"`
				*auditor.Report
			}{verdict, report}); err != nil {
				return err
			}
			return status
		},
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	require(cmd, "policy")
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "log each release as it is rebuilt")
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func printAudit(w io.Writer, verdict string, r *auditor.Report) {
	fmt.Fprintf(w, "%s: %s has %s (%d sealed) in %d entries; %d filters and deltas match their rebuild\n",
		verdict, r.Origin, count(r.Releases, "release"), r.Sealed, r.Entries, r.Rebuilt)
	for _, f := range r.Findings {
		fmt.Fprintln(w, "finding", f)
	}
	for _, f := range r.Inconclusive {
		fmt.Fprintln(w, "unchecked", f)
	}
}
