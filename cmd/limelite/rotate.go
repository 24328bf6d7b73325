package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
)

func rotateCommand() *cobra.Command {
	var dir datadir.Dir
	var finish bool
	cmd := &cobra.Command{
		Use:   "rotate --dir D [--finish]",
		Short: "Replace the log's key",
		Long: `Make the log a new key, and add it to the policy. Both keys then sign each
checkpoint, so verifiers with the old policy go on working.

Once every witness, cosigner, client and auditor has the new policy, --finish
takes the old key out of the policy and deletes it.`,
		Example: "  limelite rotate --dir data   # then hand out data/policy\n  limelite rotate --dir data --finish",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	cmd.Flags().BoolVar(&finish, "finish", false, "end the overlap, and delete the old key")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		step, done := ownlog.RotateKey, "both keys sign from the next release: hand out %s, and restart a serve that publishes\n"
		if finish {
			step, done = ownlog.FinishRotation, "deleted the old key: verifiers trust it until they have the new %s\n"
		}
		if err := step(cmd.Context(), dir, *protect); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), done, dir.PolicyPath())
		return nil
	}
	return cmd
}
