package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

func initCommand() *cobra.Command {
	var dir datadir.Dir
	var opts publisher.InitOptions
	cmd := &cobra.Command{
		Use:   "init --dir D --origin NAME [--coverage crl|list]",
		Short: "Make a publisher's data folder",
		Long: `Make a publisher's data folder: a config, a policy, an encrypted log key and an
empty log. It is usable at once, with no cosigners. Nothing is ever overwritten.`,
		Example: "  limelite init --dir data --origin example.com/revocations",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	cmd.Flags().StringVar(&opts.Origin, "origin", "", "the log's `name` for good: by custom its URL without the scheme")
	require(cmd, "origin")
	cmd.Flags().StringVar((*string)(&opts.Coverage), "coverage", "", "the `kind` of coverage for every issuer: crl, or list (default: its first inputs decide)")
	cmd.Flags().BoolVar(&opts.WebPKI, "webpki", false, "write a config that follows CCADB and the public CT logs")
	cmd.Flags().StringVar(&opts.Trillian, "trillian", "", "keep the log in the Trillian at this loopback `address`; for another, see limelite move")
	protect := keyFlags(cmd, true)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		opts.Protect = keyfile.Options(*protect)
		opts.NoteDir = noteDir()
		opts.Logger = logger(cmd.ErrOrStderr(), false)
		if err := publisher.Init(cmd.Context(), string(dir), opts); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "created the log %s: serve %s, and give verifiers %s\n", opts.Origin, dir.Public(), dir.PolicyPath())
		return nil
	}
	return cmd
}
