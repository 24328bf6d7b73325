package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/httpd"
	"github.com/limelite-pki/limelite/logserver"
)

func serveCommand() *cobra.Command {
	var dir datadir.Dir
	var addr string
	cmd := &cobra.Command{
		Use:   "serve --dir D --listen ADDR",
		Short: "Serve the public folder, and take cosignatures",
		Long: `Serve the public folder, and take cosignatures. It needs no key, and publish runs
beside it.`,
		Example: "  limelite serve --dir data --listen 127.0.0.1:8080",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := dir.Config()
			if err != nil {
				return err
			}
			server, err := httpd.Start(cmd.Context(), addr, logserver.NewHandler(dir.Public(), dir.Inbox(), logger(cmd, true)))
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "serving %s at %s\n", config.Origin, server.URL)
			return server.Wait(cmd.Context())
		},
	}
	dirFlag(cmd, &dir)
	listenFlag(cmd, &addr, "127.0.0.1:8080")
	return cmd
}

func listenFlag(cmd *cobra.Command, addr *string, byDefault string) {
	cmd.Flags().StringVar(addr, "listen", byDefault, "the `address` to listen on; without a host, loopback")
}
