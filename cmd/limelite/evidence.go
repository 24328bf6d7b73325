package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func evidenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "evidence verify",
		Short:   "Check the evidence that an audit wrote",
		Example: "  limelite evidence verify --policy policy evidence/*",
	}
	cmd.AddCommand(evidenceVerifyCommand())
	return cmd
}

func evidenceVerifyCommand() *cobra.Command {
	var policyPath string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --policy FILE EVIDENCE...",
		Short: "Check evidence files offline, with only the policy",
		Long: `Check evidence files offline, with only the policy, and say what each proves.
With --json there is one object for each.

The exit status is 0 if all of it holds, and 1 if any does not.`,
		Example: "  limelite evidence verify --policy policy evidence/*",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			policy, _, err := datadir.ReadPolicy(policyPath)
			if err != nil {
				return err
			}
			var status error
			for _, path := range args {
				v, err := verifyEvidence(cmd.Context(), policy, path)
				if err != nil {
					return err
				}
				if !v.Holds {
					status = exitFound
				}
				if !asJSON {
					fmt.Fprintln(cmd.OutOrStdout(), v.line(len(args) > 1))
				} else if err := printJSON(cmd.OutOrStdout(), v); err != nil {
					return err
				}
			}
			return status
		},
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	require(cmd, "policy")
	jsonFlag(cmd, &asJSON)
	return cmd
}

// An evidenceVerdict is what one file proves, or why it proves nothing.
type evidenceVerdict struct {
	Path    string          `json:"path"`
	Holds   bool            `json:"holds"`
	Finding auditor.Finding `json:"finding,omitzero"`
	Detail  string          `json:"detail,omitempty"` // why it does not hold
}

// line words the verdict. Scripts read its start, which is the file's name only
// if there are several.
func (v *evidenceVerdict) line(ofSeveral bool) string {
	name := text.Printable(v.Path)
	verdict := "does not hold: " + v.Detail
	if v.Holds {
		verdict = "holds for " + v.Finding.Origin + ": " + v.Finding.String()
	}
	switch {
	case ofSeveral:
		return name + ": " + verdict
	case v.Holds:
		return verdict
	}
	return verdict + " (in " + name + ")"
}

// verifyEvidence returns an error only if the file could not be judged.
func verifyEvidence(ctx context.Context, policy *formats.Policy, path string) (*evidenceVerdict, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	finding, err := auditor.VerifyEvidence(ctx, policy, data)
	if errors.Is(err, formats.ErrVersion) || errors.Is(err, context.Canceled) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	v := &evidenceVerdict{Path: path, Holds: err == nil, Finding: finding}
	if err != nil {
		v.Detail = oneLine(err)
	}
	return v, nil
}
