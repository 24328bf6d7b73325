package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

func revokedCommand() *cobra.Command {
	var source logReader
	var asJSON, asCSV bool
	cmd := &cobra.Command{
		Use:   "revoked [--db DB | --policy FILE] [--release N] [SOURCE] ISSUER",
		Short: "List an issuer's revoked serials",
		Long: `List the serials that a release holds as revoked or on hold for one issuer, with
date and reason. It fetches that issuer's inputs and judges them again.

ISSUER is a CA certificate file, its name, the hash of its key, or the start of
that. If it has a gap, more may be revoked, and standard error says so.` + logReaderHelp + `

The exit status is 0 with any list, and 3 if an input could not be fetched.`,
		Example: `  limelite revoked "Example CA"
  limelite revoked --csv --policy policy https://example.com/revocations ca.pem`,
	}
	source.registerRelease(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().BoolVar(&asCSV, "csv", false, "print the list as CSV")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if asJSON && asCSV {
			return errors.New("give --json or --csv, and not both")
		}
		release, err := source.openRelease(cmd, args)
		if err != nil {
			return err
		}
		issuer, err := release.Issuer(cmd.Context(), args[len(args)-1])
		if err != nil {
			return err
		}
		list, err := release.Revoked(cmd.Context(), issuer)
		if err != nil {
			return err
		}
		printScope(cmd.ErrOrStderr(), list)
		switch {
		case asJSON:
			return printJSON(cmd.OutOrStdout(), list)
		case asCSV:
			return list.WriteCSV(cmd.OutOrStdout())
		}
		return printRevoked(cmd.OutOrStdout(), list)
	}
	return cmd
}

// printScope says what a list is of, and what it may lack.
func printScope(w io.Writer, list *inquiry.Revocations) {
	fmt.Fprintf(w, "%s (%.16s): %d revoked in release %d, as of %s\n",
		list.Name, list.Issuer, len(list.Revoked), list.Release, list.AsOf.Format(time.RFC3339))
	for _, g := range list.Gaps {
		fmt.Fprintf(w, "gap, so more may be revoked: %s: %s\n", g.Code, g.Detail)
	}
	for _, anchor := range list.MissingAnchors {
		fmt.Fprintf(w, "warning: some of the list may rest on a signer that counts only with \"anchor %s\" in the policy\n", anchor)
	}
}

func printRevoked(stdout io.Writer, list *inquiry.Revocations) error {
	w := bufio.NewWriter(stdout)
	for _, r := range list.Revoked {
		date := "-"
		if !r.Time.IsZero() {
			date = r.Time.Format(time.RFC3339)
		}
		fmt.Fprint(w, r.Serial, " ", date, " ", r.Reason)
		if len(list.Names) > 1 {
			fmt.Fprint(w, " ", r.Name)
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
}
