package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

func proofCommand() *cobra.Command {
	verify := proofVerifyCommand()
	cmd := &cobra.Command{Use: "proof verify", Short: "Check a proof that prove wrote", Example: verify.Example}
	cmd.AddCommand(verify)
	return cmd
}

func proofVerifyCommand() *cobra.Command {
	var trusted trust
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify [--db DB | --policy FILE] FILE [PROOF]",
		Short: "Check offline, with only the policy, that a file is in the log",
		Long: `Check that PROOF, by default FILE.tlog-proof, puts FILE in a checkpoint that the
policy's log signed and its witness quorum cosigned. It makes no request.

The exit status is 0 if the proof holds, and 1 if it does not.`,
		Example: "  limelite proof verify --policy policy ca.crl",
		Args:    cobra.RangeArgs(1, 2),
	}
	trusted.register(cmd)
	jsonFlag(cmd, &asJSON)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if strings.HasSuffix(args[0], proofSuffix) {
			return fmt.Errorf("give the file that %s is the proof of, and then the proof", args[0])
		}
		policy, _, err := trusted.read()
		if err != nil {
			return err
		}
		subject, err := readSubject(cmd, args[0])
		if err != nil {
			return err
		}
		proof, err := inquiry.ReadProof(append(args, args[0]+proofSuffix)[1])
		if err != nil {
			return err
		}
		inclusion, err := proof.Verify(policy, subject)
		result := struct {
			Holds  bool   `json:"holds"`
			Detail string `json:"detail,omitempty"`
			*inquiry.Inclusion
		}{Holds: err == nil, Inclusion: inclusion}
		var status error
		if err != nil {
			result.Detail, status = oneLine(err), exitFound
		}
		switch w := cmd.OutOrStdout(); {
		case asJSON:
			return cmp.Or(printJSON(w, result), status)
		case result.Holds:
			printInclusion(w, "holds", subject, inclusion)
		default:
			fmt.Fprintln(w, "does not hold:", result.Detail)
		}
		return status
	}
	return cmd
}
