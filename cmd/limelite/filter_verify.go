package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/tools/filterfile"
)

func filterVerifyCommand() *cobra.Command {
	var (
		in     filterfile.Input
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "verify --known DIR --revoked DIR FILE",
		Short: "Ask a filter about every known serial",
		Long: `Ask a filter about every known serial, one at a time as a client would.
With --previous, FILE is a delta or a stash, and must hold exactly the
revocations that are new since that run.

The exit status is 0 if every answer is right, and 1 if not.`,
		Example: "  limelite filter verify --known known --revoked revoked filter",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := filterfile.Open(args[0])
			if err != nil {
				return err
			}
			v, err := file.Verify(cmd.Context(), in)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), v)
			} else {
				printFilterVerified(cmd.OutOrStdout(), v)
			}
			if err == nil && !v.Matches {
				return exitFound
			}
			return err
		},
	}
	filterInputFlags(cmd, &in)
	jsonFlag(cmd, &asJSON)
	require(cmd, "known", "revoked")
	return cmd
}

func printFilterVerified(w io.Writer, v filterfile.Verified) {
	if v.Matches {
		fmt.Fprintf(w, "%s matches: %d revoked, %d good\n", v.Path, v.Revoked, v.Good)
		return
	}
	fmt.Fprintf(w, "%s does not match: %d of %d answers wrong\n", v.Path, v.Wrong, v.Revoked+v.Good)
	for _, m := range v.Mismatches {
		fmt.Fprintf(w, "%s %s should be %s\n", m.Issuer, m.Serial, m.Want)
	}
	if more := v.Wrong - uint64(len(v.Mismatches)); more > 0 {
		fmt.Fprintf(w, "and %d more\n", more)
	}
	for _, issuer := range v.Missing {
		fmt.Fprintf(w, "%s is not in the filter\n", issuer)
	}
}
