package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/progress"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func mirrorCommand() *cobra.Command {
	var (
		m                  mirror.Mirror
		at                 clock
		policyPath, region string
		watch, asJSON      bool
		interval           time.Duration
	)
	cmd := &cobra.Command{
		Use:   "mirror --policy FILE SOURCE DESTINATION",
		Short: "Make or refresh a verified copy of a log",
		Long: `Copy a log, up to its latest sealed release, to a folder or an S3-compatible bucket.
Each file is verified before it is written, and the copy is whole at every moment.
It never goes back, or over to a fork.

A bucket is given as https://ENDPOINT/BUCKET/PREFIX, with its credentials in
$AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY.

The exit status is 1 if the source has forked from the copy, and 3 if it is behind.`,
		Example: "  limelite mirror --policy policy https://example.com/revocations /srv/www/revocations",
		Args:    cobra.ExactArgs(2),
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	require(cmd, "policy")
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	f := cmd.Flags()
	f.BoolVar(&m.Repair, "repair", false, "read the whole copy, and replace what is lost or damaged")
	durationFlag(cmd, &m.Retention, "retention", 0, "prune the copy's blobs at this age, such as 90d (default: never)")
	f.StringVar(&region, "region", "", "the bucket's `region` (default $AWS_REGION, or us-east-1)")
	f.BoolVar(&watch, "watch", false, "keep running, and copy each release")
	durationFlag(cmd, &interval, "interval", time.Minute, "with --watch, the time between looks at the source")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if interval == 0 || m.Retention == 0 && f.Changed("retention") {
			return errors.New("--interval and --retention must be above zero")
		}
		if m.Policy, _, err = datadir.ReadPolicy(policyPath); err != nil {
			return err
		}
		if m.From, err = public.Open(args[0], nil); err != nil {
			return err
		}
		if m.To, err = storage.Open(args[1], region); err != nil {
			return err
		}
		refresh := func(ctx context.Context) error {
			bars := progress.New(cmd.ErrOrStderr())
			m.Progress = func(done, total int64) { bars.Track("blobs", done, total) }
			r, err := m.Refresh(ctx, at.now())
			m.Repair = m.Repair && err != nil // once is enough
			switch bars.Close(); {
			case err != nil || watch && r.Files == 0:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), r)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s has release %d of %s (%s and %d bytes written, %s pruned)\n",
				m.To, r.Release, r.Origin, count(r.Files, "file"), r.Bytes, count(r.Pruned, "blob"))
			return nil
		}
		if err = refresh(cmd.Context()); watch {
			err = keepMirroring(cmd, err, interval, refresh)
		}
		return failing(failing(err, exitFound, public.ErrFork), exitUnknown, mirror.ErrAhead)
	}
	return cmd
}

// keepMirroring outlasts every error but a fork.
func keepMirroring(cmd *cobra.Command, err error, interval time.Duration, refresh func(context.Context) error) error {
	for ctx := cmd.Context(); !errors.Is(err, public.ErrFork); err = refresh(ctx) {
		if err != nil && ctx.Err() == nil {
			logger(cmd.ErrOrStderr(), true).Error("could not refresh the copy", "error", err)
		}
		if durable.Sleep(ctx, interval) != nil {
			return nil //nolint:nilerr // it was told to stop
		}
	}
	return err
}
