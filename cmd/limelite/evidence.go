package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
)

func evidenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "evidence verify",
		Short:   "Check the evidence that an audit wrote",
		Example: "  limelite evidence verify --policy policy evidence/omitted-revocation-4-5f1c09a2b3d4.evidence",
	}
	cmd.AddCommand(evidenceVerifyCommand())
	return cmd
}

func evidenceVerifyCommand() *cobra.Command {
	var policyPath string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --policy FILE EVIDENCE",
		Short: "Check an evidence file offline, with only the policy",
		Long: `Check an evidence file offline, with only the policy, and say what it proves.

The exit status is 0 if the evidence holds, and 1 if it does not.`,
		Example: "  limelite evidence verify --policy policy evidence/omitted-revocation-4-5f1c09a2b3d4.evidence",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			policy, _, err := datadir.ReadPolicy(policyPath)
			if err != nil {
				return err
			}
			data, err := os.ReadFile(args[0])
			if err != nil {
				return err
			}
			finding, err := auditor.VerifyEvidence(cmd.Context(), policy, data)
			if errors.Is(err, formats.ErrVersion) || errors.Is(err, context.Canceled) {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			result := struct {
				Holds   bool            `json:"holds"`
				Finding auditor.Finding `json:"finding,omitzero"`
				Error   string          `json:"error,omitempty"`
			}{Holds: err == nil, Finding: finding}
			line, status := "holds for "+finding.Origin+": "+finding.String(), error(nil)
			if err != nil {
				result.Error = oneLine(err)
				line, status = "does not hold: "+result.Error, exitFound
			}
			if !asJSON {
				fmt.Fprintln(cmd.OutOrStdout(), line)
			} else if err := printJSON(cmd.OutOrStdout(), result); err != nil {
				return err
			}
			return status
		},
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	require(cmd, "policy")
	jsonFlag(cmd, &asJSON)
	return cmd
}
