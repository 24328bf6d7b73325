package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/publisher"
)

func upgradeCommand() *cobra.Command {
	var dir datadir.Dir
	cmd := &cobra.Command{
		Use:   "upgrade --dir D",
		Short: "Move a log to the newest rules",
		Long: `Make the next release follow the newest rules. A log never goes back to older ones.

Its verifiers must be upgraded first: a client, CA, witness, auditor or mirror
whose program lacks those rules stops at that release. They keep their state and
their policy. The policy in the folder gains a min-rules line, for new clients.`,
		Example: "  limelite upgrade --dir data",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			changed, err := publisher.Upgrade(cmd.Context(), string(dir))
			if err != nil {
				return err
			}
			version, out := rules.Newest().Version, cmd.OutOrStdout()
			if !changed {
				fmt.Fprintf(out, "%s has min-rules %d already, so the next release follows rules %d\n", dir.PolicyPath(), version, version)
				return nil
			}
			fmt.Fprintf(out, "the next release follows rules %d, and there is no way back once it is logged\n", version)
			fmt.Fprintln(out, "its verifiers must be upgraded first: a client, CA, witness, auditor or mirror with an older limelite stops at that release")
			fmt.Fprintf(out, "%s now has min-rules %d: give it to new clients after that release, or take the line out to wait\n", dir.PolicyPath(), version)
			return nil
		},
	}
	dirFlag(cmd, &dir)
	return cmd
}
