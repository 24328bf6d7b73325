package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

func inputsCommand() *cobra.Command {
	var source logReader
	var selection inquiry.Selection
	var issuers []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "inputs [--db DB | --policy FILE] [--release N] [--issuer ISSUER] [SOURCE] DIR",
		Short: "Fetch a release's CA certificates, CRLs and OCSP responses",
		Long: `Fetch a release's inputs, verify them against its digests, and write them as
ordinary files, in a folder for each issuer. Run it again to resume.` + logReaderHelp + `

The exit status is 3 if an input could not be fetched.`,
		Example: `  limelite inputs inputs/
  limelite inputs --policy policy --release 41 --issuer ca.pem https://example.com/revocations inputs/`,
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
	}
	source.registerRelease(cmd)
	cmd.Flags().StringArrayVar(&issuers, "issuer", nil, "only this issuer: a certificate `file`, its name, or its hash or the start of that")
	cmd.Flags().BoolVar(&selection.Universe, "universe", false, "also fetch the serials and expiries of the issued certificates, as CSV")
	jsonFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir := args[len(args)-1]
		if dir == "" {
			return errors.New("DIR is empty")
		}
		release, err := source.openRelease(cmd, args)
		if err != nil {
			return err
		}
		for _, name := range issuers {
			issuer, err := release.Issuer(cmd.Context(), name)
			if err != nil {
				return err
			}
			selection.Issuers = append(selection.Issuers, issuer)
		}
		fetched, err := release.Fetch(cmd.Context(), dir, selection)
		if source.bars.Close(); err != nil {
			return err
		}
		if asJSON {
			return printJSON(cmd.OutOrStdout(), struct {
				Origin  string `json:"origin"`
				Release uint64 `json:"release"`
				inquiry.Fetched
			}{release.Origin, release.Number, fetched})
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s has the inputs of %s in release %d of %s: %d fetched, %d there already\n",
			text.Printable(dir), count(fetched.Issuers, "issuer"), release.Number, release.Origin, fetched.Fetched, fetched.Kept)
		return nil
	}
	return cmd
}
