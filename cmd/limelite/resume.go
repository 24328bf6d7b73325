package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/cosign"
)

func resumeCommand() *cobra.Command {
	var state string
	var above uint64
	cmd := &cobra.Command{
		Use:   "resume --state DIR --above N",
		Short: "Let a cosigner that lost its state sign again",
		Long: `A cosigner that has lost its state asks the witnesses what it may have signed. If
they cannot say, it stops. This command gives your word that it has signed no
release numbered above N. If that is wrong, it may sign two of one number.`,
		Example: "  limelite resume --state cosign/ --above 41",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Taking the folder's lock would create it.
			if _, err := os.Stat(state); err != nil {
				return err
			}
			if err := cosign.Resume(cmd.Context(), state, above); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "the cosigner will sign releases above %d\n", above)
			return nil
		},
	}
	pathFlag(cmd, &state, "state", "the `folder` of the cosigner that stopped")
	cmd.Flags().Uint64Var(&above, "above", 0, "the highest release `number` that it may have signed")
	require(cmd, "state", "above")
	return cmd
}
