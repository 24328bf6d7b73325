package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/server/site"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

func serveCommand() *cobra.Command {
	var dir datadir.Dir
	var at clock
	var grace time.Duration
	cmd := &cobra.Command{
		Use:   "serve --dir D [--listen ADDR]",
		Short: "Serve the log and its web page, take cosignatures, and publish on a schedule",
		Long: `Serve the public folder with a web page about it, and take cosignatures.
limelite publish can run beside it. /healthz and /metrics are for monitoring.

If the config has a schedule, also publish releases by it. A config that fetches
from other servers has one of 6 hours by default. Only then is the log's key needed,
and only then does it give receipts to limelite submit.`,
		Example: "  limelite serve --dir data --listen 127.0.0.1:8080",
		Args:    cobra.NoArgs,
	}
	dirFlag(cmd, &dir)
	listen := listenFlags(cmd, "127.0.0.1:8080")
	protect := keyFlags(cmd, false)
	at.register(cmd)
	durationFlag(cmd, &grace, "standby", 0, "publish only once another publisher of the log is this late")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := config.Read(dir)
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("standby") {
			if err := settings.CheckStandby(); err != nil {
				return err
			} else if grace <= 0 || settings.Schedule.Duration == 0 {
				return errors.New("--standby needs a grace above zero, and a schedule in the config")
			}
		}
		bars := progress.New(cmd.ErrOrStderr())
		defer bars.Close()
		opts := publisher.Options{NoteDir: noteDir(), Logger: logger(bars.Writer(), true), Progress: bars.Track, Standby: grace}
		scheduled := settings.Schedule.Duration > 0
		if scheduled {
			if !at.at.IsZero() {
				return errors.New("--at stops the clock, so it does not go with a schedule in the config")
			}
			if opts.Signer, opts.NextSigner, err = publisher.ReadKeys(string(dir), keyfile.Options(*protect)); err != nil {
				return err
			}
		}
		service := publisher.NewService(string(dir), opts)
		server, err := listen.start(cmd.Context(), site.WithReceipts(site.Handler(dir, at.now, opts.Logger), service), site.Kind, opts.Logger)
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "serving %s at %s\n", settings.Origin, server.URL)
		if !scheduled {
			return server.Wait(cmd.Context())
		}
		return serveBeside(cmd.Context(), server, func(ctx context.Context) {
			opts.Logger.Info("publishing on a schedule", "every", settings.Schedule.Duration)
			service.Run(ctx, func(r *publisher.Report, sealed *publisher.Sealed) {
				bars.Close()
				printProblems(cmd.ErrOrStderr(), dir, r)
				printRelease(out, r)
				printSealed(out, sealed)
			})
		})
	}
	return cmd
}
