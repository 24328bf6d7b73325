package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/keyfile"
)

func keygenCommand() *cobra.Command {
	var name, role, out, algorithm string
	cmd := &cobra.Command{
		Use:   "keygen --role ca|witness|auditor --name NAME --out FILE",
		Short: "Make a cosigner's key",
		Long: `Make a cosigner's key, age-encrypted, in FILE. Send FILE.pub to the publisher:
it holds the public key and its proof of possession. Nothing is ever overwritten.`,
		Example: "  limelite keygen --role ca --name example-ca --out ca.key",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&role, "role", "", "the cosigner's `role`: ca, witness or auditor")
	cmd.Flags().StringVar(&name, "name", "", "the cosigner's `name` in policies")
	pathFlag(cmd, &out, "out", "the key `file` to create")
	cmd.Flags().StringVar(&algorithm, "algorithm", "ed25519", "the `algorithm` by which a witness cosigns checkpoints: ed25519 or ml-dsa-44")
	require(cmd, "role", "name", "out")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case cmd.Flags().Changed("algorithm") && formats.Role(role) != formats.RoleWitness:
			return errors.New("only a witness has an --algorithm: releases are always signed with BLS")
		case algorithm != "ed25519" && algorithm != "ml-dsa-44":
			return fmt.Errorf("algorithm %q is not ed25519 or ml-dsa-44", algorithm)
		}
		opts := keyfile.GenerateOptions{Name: name, Role: formats.Role(role), MLDSA: algorithm == "ml-dsa-44", Protect: keyfile.Options(*protect)}
		if _, err := keyfile.Generate(out, opts); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "created %s: send %s.pub to the publisher\n", out, out)
		return nil
	}
	return cmd
}
