package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
)

func initCommand() *cobra.Command {
	var dir datadir.Dir
	var origin, trillian string
	var webPKI bool
	cmd := &cobra.Command{
		Use:   "init --dir D --origin NAME",
		Short: "Make a publisher's data folder",
		Long: `Make a publisher's data folder: a config, a policy, an encrypted log key and an
empty log. It is usable at once, with no cosigners. Nothing is ever overwritten.`,
		Example: "  limelite init --dir data --origin example.com/revocations",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	cmd.Flags().StringVar(&origin, "origin", "", "the log's `name` for good: by custom its URL without the scheme")
	require(cmd, "origin")
	cmd.Flags().BoolVar(&webPKI, "webpki", false, "write a config that follows CCADB and the public CT logs")
	cmd.Flags().StringVar(&trillian, "trillian", "", "keep the log in the Trillian at this loopback `address`; for another, see limelite move")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		template := config.PrivatePKI
		if webPKI {
			template = config.WebPKI
		}
		if trillian != "" {
			if template, err = template.WithTrillian(trillian); err != nil {
				return fmt.Errorf("%w: run init without --trillian, and then limelite move", err)
			}
		}
		if err := ownlog.Init(cmd.Context(), dir, origin, template, *protect); err != nil {
			return err
		}
		noteNewLog(cmd, dir, origin)
		if trillian != "" {
			if _, err := ownlog.MoveToTrillian(cmd.Context(), dir, false, *protect); err != nil {
				return fmt.Errorf("%s is made, but its log is not in Trillian yet, so run limelite move --to trillian: %w", dir, err)
			}
		}
		fmt.Fprintf(cmd.OutOrStdout(), "created the log %s: serve %s, and give verifiers %s\n", origin, dir.Public(), dir.PolicyPath())
		return nil
	}
	return cmd
}
