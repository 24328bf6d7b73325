package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

func cosignerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cosigner add|remove|rotate|list",
		Short:   "Choose who co-signs a publisher's releases",
		Example: "  limelite cosigner add --dir data --issuer ca.pem ca.key.pub\n  limelite cosigner list --dir data",
	}
	cmd.AddCommand(cosignerAddCommand(), cosignerRemoveCommand(), cosignerRotateCommand(), cosignerListCommand())
	return cmd
}

const quorumUsage = "the `number` of cosigners of this role that must sign (default: as before, at first all)"

func cosignerAddCommand() *cobra.Command {
	var dir datadir.Dir
	var e publisher.Enrolment
	var issuers []string
	cmd := &cobra.Command{
		Use:   "add --dir D [--issuer CERT... | --url URL] FILE.pub",
		Short: "Enrol a cosigner, after checking its proof of possession",
		Long: `Enrol a cosigner, after checking its proof of possession. It joins the policy,
and the roster of the next release. Verifiers count it once they have the new policy.

A CA needs an --issuer for each issuer that it speaks for, and a witness needs its --url.`,
		Example: `  limelite cosigner add --dir data --issuer ca.pem ca.key.pub
  limelite cosigner add --dir data --url https://witness.example --quorum 2 witness.key.pub`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if e.Card, err = keyfile.ReadCard(args[0]); err != nil {
				return err
			}
			if e.Issuers, err = readIssuers(cmd, issuers...); err != nil {
				return err
			}
			counted, err := publisher.Enrol(cmd.Context(), string(dir), e)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "enrolled the %s %s in %s\n", e.Card.Role, e.Card.Name, dir.PolicyPath())
			if !counted {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning: the policy's quorum is your own, so add the witness to one of its groups")
			}
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().StringArrayVar(&issuers, "issuer", nil, "an issuer that a CA speaks for: a certificate `file`, or 64 hex digits")
	cmd.Flags().StringVar(&e.URL, "url", "", "the `URL` at which a witness listens")
	cmd.Flags().IntVar(&e.Quorum, "quorum", 0, quorumUsage)
	return cmd
}

func cosignerRemoveCommand() *cobra.Command {
	var dir datadir.Dir
	var quorum int
	var overlap bool
	cmd := &cobra.Command{
		Use:   "remove --dir D [--overlap] NAME",
		Short: "Take a cosigner out of the policy and the roster",
		Long: `Take a cosigner out of the policy and the roster. A verifier whose policy needs
it then refuses new releases.

To avoid that, first use --overlap: it leaves every quorum but goes on signing.
Remove it for good once every verifier has the new policy.`,
		Example: "  limelite cosigner remove --dir data example-ca",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			step, done := policyfile.Dismiss, "removed %s from %s\n"
			if overlap {
				step, done = policyfile.Leave, "%s still signs, but no longer counts in %s\n"
			}
			if err := step(cmd.Context(), dir, args[0], quorum); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), done, args[0], dir.PolicyPath())
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().BoolVar(&overlap, "overlap", false, "keep it in the roster, for verifiers with an older policy")
	cmd.Flags().IntVar(&quorum, "quorum", 0, quorumUsage)
	return cmd
}

func cosignerRotateCommand() *cobra.Command {
	var dir datadir.Dir
	var finish bool
	cmd := &cobra.Command{
		Use:   "rotate --dir D (FILE.pub | --finish NAME)",
		Short: "Replace a cosigner's key",
		Long: `Give a cosigner a second key, which keygen made under the same name. It then
signs with both, by --key and --old-key, and counts once.

Once every verifier has the new policy, --finish takes out the old key.`,
		Example: "  limelite cosigner rotate --dir data ca2.key.pub\n  limelite cosigner rotate --dir data --finish example-ca",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if finish {
				if err := policyfile.Retire(cmd.Context(), dir, args[0]); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "removed the old key of %s from %s\n", args[0], dir.PolicyPath())
				return nil
			}
			card, err := keys.ReadCard(args[0])
			if err != nil {
				return err
			}
			if err := policyfile.Rotate(cmd.Context(), dir, card); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "the %s %s has two keys: hand out %s\n", card.Role, card.Name, dir.PolicyPath())
			return nil
		},
	}
	dirFlag(cmd, &dir)
	cmd.Flags().BoolVar(&finish, "finish", false, "end the overlap of the cosigner named")
	return cmd
}

func cosignerListCommand() *cobra.Command {
	type row struct {
		Name    string           `json:"name"`
		Role    formats.Role     `json:"role"`
		Key     string           `json:"key"`
		Issuers []formats.Issuer `json:"issuers,omitempty"`
		Status  string           `json:"status,omitempty"` // "old-key" or "leaving"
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
				if i := slices.IndexFunc(rows, func(r row) bool { return r.Name == c.Name }); i >= 0 {
					rows[i].Status = "old-key"
				}
				rows = append(rows, row{c.Name, c.Role, c.Key.String(), c.Issuers, ""})
			}
			for _, c := range policy.Leaving {
				rows = append(rows, row{c.Name, c.Role, c.Key.String(), c.Issuers, "leaving"})
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), rows)
			}
			for _, r := range rows {
				fmt.Fprintf(cmd.OutOrStdout(), "%s %s", r.Name, r.Role)
				for _, issuer := range r.Issuers {
					fmt.Fprint(cmd.OutOrStdout(), " ", issuer)
				}
				if r.Status != "" {
					fmt.Fprintf(cmd.OutOrStdout(), " (%s)", r.Status)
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
