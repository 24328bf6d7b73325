package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/httpd"
	"github.com/limelite-pki/limelite/internal/progress"
	"github.com/limelite-pki/limelite/internal/web"
	"github.com/limelite-pki/limelite/publisher"
)

func serveCommand() *cobra.Command {
	var dir datadir.Dir
	var addr string
	cmd := &cobra.Command{
		Use:   "serve --dir D --listen ADDR",
		Short: "Serve the log and its web page, take cosignatures, and publish on a schedule",
		Long: `Serve the public folder with a web page about it, and take cosignatures.
limelite publish can run beside it.

If the config has a schedule, also publish releases by it. A config that fetches
from other servers has one of 6 hours by default. Only then is the log's key needed.`,
		Example: "  limelite serve --dir data --listen 127.0.0.1:8080",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	listenFlag(cmd, &addr, "127.0.0.1:8080")
	protect := keyFlags(cmd, false)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := dir.Config()
		if err != nil {
			return err
		}
		bars := progress.New(cmd.ErrOrStderr())
		defer bars.Close()
		opts := publisher.Options{Logger: logger(bars.Writer(), true), Progress: bars.Track}
		scheduled := config.Schedule.Duration > 0
		if scheduled {
			if opts.Signer, opts.NextSigner, err = dir.Signers(*protect); err != nil {
				return err
			}
		}
		server, err := httpd.Start(cmd.Context(), addr, web.NewHandler(dir, time.Now, opts.Logger))
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "serving %s at %s\n", config.Origin, server.URL)
		if !scheduled {
			return server.Wait(cmd.Context())
		}
		return serveBeside(cmd.Context(), server, func(ctx context.Context) {
			opts.Logger.Info("publishing on a schedule", "every", config.Schedule.Duration)
			publisher.Run(ctx, string(dir), opts, func(r *publisher.Report, sealed *publisher.Sealed) {
				bars.Close()
				printProblems(cmd.ErrOrStderr(), dir, r)
				printRelease(out, r)
				printSealed(out, sealed)
			})
		})
	}
	return cmd
}

// serveBeside runs work while the server does, and waits for both to stop.
func serveBeside(ctx context.Context, server *httpd.Server, work func(context.Context)) error {
	ctx, stop := context.WithCancel(ctx)
	var working sync.WaitGroup
	working.Go(func() { work(ctx) })
	defer working.Wait()
	defer stop()
	return server.Wait(ctx)
}

func listenFlag(cmd *cobra.Command, addr *string, byDefault string) {
	cmd.Flags().StringVar(addr, "listen", byDefault, "the `address` to listen on; without a host, loopback")
}
