package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
)

func cosignerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cosigner add|remove|list",
		Short: "Choose who co-signs a publisher's releases",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(cosignerAddCommand(), cosignerRemoveCommand(), cosignerListCommand())
	return cmd
}

const quorumUsage = "how many cosigners of this role must sign (default: as before, at first all)"

func cosignerAddCommand() *cobra.Command {
	var dir datadir.Dir
	var url string
	var issuers []string
	var quorum int
	cmd := &cobra.Command{
		Use:   "add --dir D (--issuer CERT... | --url URL) FILE.pub",
		Short: "Enrol a cosigner, after checking its proof of possession",
		Long: `Enrol a cosigner, after checking its proof of possession. It joins the policy,
and the roster of the next release. Verifiers count it once they have the new policy.`,
		Example: `  limelite cosigner add --dir data --issuer ca.pem ca.key.pub
  limelite cosigner add --dir data --url https://witness.example --quorum 2 witness.key.pub`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			card, err := datadir.ReadCard(args[0])
			if err != nil {
				return err
			}
			if card.Issuers, err = readIssuers(cmd, issuers...); err != nil {
				return err
			}
			card.URL = url
			counted, err := dir.Enrol(cmd.Context(), card, quorum)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "enrolled the %s %s in %s\n", card.Role, card.Name, dir.PolicyPath())
			if !counted {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning: the policy's quorum is your own, so add the witness to one of its groups")
			}
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().StringArrayVar(&issuers, "issuer", nil, "an issuer that a CA speaks for: a certificate `file`, or 64 hex digits")
	cmd.Flags().StringVar(&url, "url", "", "where a witness listens")
	cmd.Flags().IntVar(&quorum, "quorum", 0, quorumUsage)
	return cmd
}

func cosignerRemoveCommand() *cobra.Command {
	var dir datadir.Dir
	var quorum int
	cmd := &cobra.Command{
		Use:     "remove --dir D NAME",
		Short:   "Take a cosigner out of the policy and the roster",
		Example: "  limelite cosigner remove --dir data example-ca",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := dir.Dismiss(cmd.Context(), args[0], quorum); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "removed %s from %s\n", args[0], dir.PolicyPath())
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().IntVar(&quorum, "quorum", 0, quorumUsage)
	return cmd
}

func cosignerListCommand() *cobra.Command {
	type row struct {
		Name    string           `json:"name"`
		Role    formats.Role     `json:"role"`
		Key     string           `json:"key"`
		Issuers []formats.Issuer `json:"issuers,omitempty"`
	}
	var dir datadir.Dir
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list --dir D",
		Short:   "List the cosigners, in the roster's order",
		Example: "  limelite cosigner list --dir data",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			policy, _, err := datadir.ReadPolicy(dir.PolicyPath())
			if err != nil {
				return err
			}
			rows := []row{}
			for _, c := range policy.Cosigners {
				rows = append(rows, row{c.Name, c.Role, c.Key.String(), c.Issuers})
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), rows)
			}
			for _, r := range rows {
				fmt.Fprintf(cmd.OutOrStdout(), "%s %s", r.Name, r.Role)
				for _, issuer := range r.Issuers {
					fmt.Fprint(cmd.OutOrStdout(), " ", issuer)
				}
				fmt.Fprintln(cmd.OutOrStdout())
			}
			return nil
		},
	}
	dirFlag(cmd, &dir)
	jsonFlag(cmd, &asJSON)
	return cmd
}
