package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
)

func joinCommand() *cobra.Command {
	var dir datadir.Dir
	cmd := &cobra.Command{
		Use:   "join --dir D",
		Short: "Make a standby's data folder, for a log that is in Trillian",
		Long: `Make a second data folder for a log that is in Trillian and has a bucket. Put copies
of the publisher's limelite.toml, policy and log.key in an empty folder first. A
public folder from before the log moved must be set aside.

It reads the log from Trillian, and checks it against the bucket.`,
		Example: "  limelite join --dir standby\n  limelite serve --dir standby --standby 30m",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	protect := keyFlags(cmd, false)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		root, err := ownlog.Join(cmd.Context(), dir, *protect)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "joined the log, with size %d and root %s\n", root.N, root.Hash)
		}
		return err
	}
	return cmd
}
