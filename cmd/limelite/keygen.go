package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
)

func keygenCommand() *cobra.Command {
	var name, role, out string
	cmd := &cobra.Command{
		Use:   "keygen --role ca|witness --name NAME --out FILE",
		Short: "Make a cosigner's key",
		Long: `Make a cosigner's key, age-encrypted, in FILE. Send FILE.pub to the publisher:
it holds the public key and its proof of possession. Nothing is ever overwritten.`,
		Example: "  limelite keygen --role ca --name example-ca --out ca.key",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&role, "role", "", "ca, witness or auditor")
	cmd.Flags().StringVar(&name, "name", "", "the cosigner's name in policies")
	pathFlag(cmd, &out, "out", "the key `file` to create")
	require(cmd, "role", "name", "out")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if _, err := datadir.Keygen(out, name, formats.Role(role), *protect); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "created %s: send %s.pub to the publisher\n", out, out)
		return nil
	}
	return cmd
}
