package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func updateCommand() *cobra.Command {
	var (
		opts       client.Options
		db         database
		at         clock
		policyPath string
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "update [--db DB] [--policy FILE] [--at T] [SOURCE]",
		Short: "Fetch and verify the latest release",
		Long: `Fetch the latest release from a URL or a public folder, and verify it against the
policy. The database remembers the policy, source, channel and format. If the
update fails, the database stays as it was.`,
		Example: "  limelite update --policy policy https://example.com/revocations",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, err := db.path()
			if err != nil {
				return err
			}
			if policyPath != "" {
				if _, opts.Policy, err = datadir.ReadPolicy(policyPath); err != nil {
					return err
				}
			}
			if opts.Now = at.now; len(args) > 0 {
				opts.Source = args[0]
			}
			updated, err := client.Update(cmd.Context(), dir, opts)
			if err != nil {
				return err
			}
			info := updated.Info()
			if asJSON {
				return printJSON(cmd.OutOrStdout(), info)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "verified release %d of %s, as of %s (%d bytes downloaded)\n",
				info.Release, info.Origin, info.AsOf.Format(time.RFC3339), info.Downloaded)
			return nil
		},
	}
	db.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	cmd.Flags().StringVar(&opts.Format, "format", "", "the filter's `format`: "+registry.Choices()+" (default "+registry.Preferred()[0]+")")
	cmd.Flags().StringVar(&opts.Channel, "channel", "", "the `channel`: all, or priority for only the gravest reasons (default all)")
	cmd.Flags().BoolVar(&opts.Full, "full", false, "take the full filter, even if deltas are fewer bytes")
	return cmd
}
