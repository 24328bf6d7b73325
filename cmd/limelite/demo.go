package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/demo"
)

func demoCommand() *cobra.Command {
	var opts demo.Options
	var at clock
	cmd := &cobra.Command{
		Use:   "demo [--dir D] [--certs N] [--issuers N] [--days N] [--serve]",
		Short: "Watch every role at work, and a dishonest publisher get caught",
		Long: `Make a PKI, and run a publisher, three witnesses, the CAs, a client and an auditor
over loopback HTTP for a few simulated days. The large CAs are in filters, and a
private one is covered by its CRL. Then the publisher hides a revocation.
The demo needs no set-up, and writes only to its own folder.

It leaves the log there, with and without the lie, for you to try update, check and
audit on. Its last releases are dated now, and a client takes them for 3 days.`,
		Example: "  limelite demo --certs 10000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if opts.Dir == "" {
				opts.Dir = unusedName("limelite-demo")
			}
			opts.End, opts.Program, opts.Out = at.now(), os.Args[0], cmd.OutOrStdout()
			return demo.Run(cmd.Context(), opts)
		},
	}
	pathFlag(cmd, &opts.Dir, "dir", "the `folder` to create (default limelite-demo)")
	cmd.Flags().IntVar(&opts.Certs, "certs", 100_000, "the `number` of certificates on the first day")
	cmd.Flags().IntVar(&opts.Issuers, "issuers", 3, "the `number` of large CAs, under one root")
	cmd.Flags().IntVar(&opts.Days, "days", 3, "the `number` of days of honest releases")
	cmd.Flags().BoolVar(&opts.Serve, "serve", false, "keep serving the log and its web page at the end")
	at.register(cmd)
	return cmd
}

// unusedName returns name, with a number added if such a file exists.
func unusedName(name string) string {
	for n, try := 2, name; ; n++ {
		if _, err := os.Lstat(try); err != nil {
			return try
		}
		try = fmt.Sprintf("%s-%d", name, n)
	}
}
