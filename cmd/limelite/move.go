package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
)

func moveCommand() *cobra.Command {
	var dir datadir.Dir
	var to string
	var newTree bool
	cmd := &cobra.Command{
		Use:   "move --dir D --to trillian|folder",
		Short: "Move the log to Trillian, or back into the data folder",
		Long: `Move the log to the Trillian server that the config's [trillian] table names, or
back into the data folder. The root stays the same, so readers notice nothing. The
back end that the log leaves takes no more entries. If interrupted, run it again.

For a log that is in Trillian already, --to trillian sends the entries that its
database has lost.`,
		Example: "  limelite move --dir data --to trillian",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	cmd.Flags().StringVar(&to, "to", "", "the `place` for the log: trillian or folder")
	require(cmd, "to")
	cmd.Flags().BoolVar(&newTree, "new-tree", false, "with --to trillian, give up the log's tree, which must be lost for good")
	protect := keyFlags(cmd, false)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var root tlog.Tree
		where := "Trillian"
		switch {
		case to == "trillian":
			root, err = ownlog.MoveToTrillian(cmd.Context(), dir, newTree, *protect)
		case to != "folder":
			err = fmt.Errorf("--to is trillian or folder, not %q", to)
		case newTree:
			err = errors.New("--new-tree goes with --to trillian")
		default:
			root, err = ownlog.MoveToFolder(cmd.Context(), dir, *protect)
			where = dir.Public()
		}
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "the log is in %s, with size %d and root %s\n", where, root.N, root.Hash)
		}
		return err
	}
	return cmd
}
