package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/httpd"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/server/metrics"
	"github.com/limelite-pki/limelite/keyfile"
)

// An auditJob is the flags that keep an audit running, and make it sign.
type auditJob struct {
	watch            bool
	interval         time.Duration
	metrics, keyPath string
	submit           string
	rotating         *oldKey
	protect          *keys.Options
}

func (j *auditJob) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.BoolVar(&j.watch, "watch", false, "keep following the log, and print the report whenever it changes")
	durationFlag(cmd, &j.interval, "interval", 30*time.Second, "with --watch, the time between looks at the log")
	f.StringVar(&j.metrics, "metrics", "", "with --watch, the `address` that serves /metrics for Prometheus")
	pathFlag(cmd, &j.keyPath, "key", "an auditor's key `file`, to co-sign each open release that rebuilds; needs --state")
	f.StringVar(&j.submit, "submit", "", "with --key, the `URL` of limelite serve, if the first source is not that")
	j.rotating, j.protect = oldKeyFlag(cmd), keyFlags(cmd, false)
}

func (j *auditJob) run(cmd *cobra.Command, opts auditor.Options, show func(*auditor.Report) error) error {
	switch {
	case j.interval <= 0:
		return errors.New("--interval must be above zero")
	case j.metrics != "" && !j.watch:
		return errors.New("--metrics needs --watch")
	case (j.rotating.path != "" || j.submit != "") && j.keyPath == "":
		return errors.New("--old-key and --submit need --key")
	case j.keyPath != "" && (opts.StateDir == "" || len(opts.Issuers) > 0):
		return errors.New("--key needs --state, and an audit of every issuer")
	}
	a, err := auditor.Open(opts)
	if err != nil {
		return err
	}
	defer a.Close()
	sign, err := j.signer(a, opts)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	if !j.watch {
		signErr := sign(ctx)
		r, err := a.Pass(ctx)
		if err == nil {
			err = show(r)
		}
		if err != nil || r.Verdict() == auditor.Clean {
			return errors.Join(err, signErr)
		}
		if signErr != nil {
			opts.Logger.Error("not signing", "error", signErr)
		}
		return map[auditor.Verdict]error{auditor.Misbehaviour: exitFound, auditor.Inconclusive: exitUnknown}[r.Verdict()]
	}

	gauges := metrics.NewAudit()
	follow := func(ctx context.Context) {
		var shown auditor.Report
		for pause := time.Duration(0); durable.Sleep(ctx, pause) == nil; pause = j.interval {
			if err := sign(ctx); err != nil && ctx.Err() == nil {
				opts.Logger.Error("not signing", "error", err)
			}
			r, err := a.Pass(ctx)
			if gauges.Observe(r); err == nil {
				if shown.Downloaded = r.Downloaded; !reflect.DeepEqual(shown, *r) {
					shown, err = *r, show(r)
				}
			}
			if err != nil && ctx.Err() == nil {
				opts.Logger.Error("could not audit", "error", err)
			}
		}
	}
	if j.metrics == "" {
		follow(ctx)
		return nil
	}
	server, err := httpd.Start(ctx, j.metrics, httpd.Limit{Rate: defaultRate, Kind: byMethod}.Wrap(gauges))
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "metrics are at %s/metrics\n", server.URL)
	return serveBeside(ctx, server, follow)
}

// signer returns a function that signs the open release if it rebuilds. Without
// a key it does nothing.
func (j *auditJob) signer(a *auditor.Auditor, opts auditor.Options) (func(context.Context) error, error) {
	if j.keyPath == "" {
		return func(context.Context) error { return nil }, nil
	}
	key, err := keyfile.Read(j.keyPath, formats.RoleAuditor, keyfile.Options(*j.protect))
	if err != nil {
		return nil, err
	}
	c, err := j.rotating.newCosigner(cosign.Config{
		Policy: opts.Policy, Signer: key.Releases, Check: a.Check, StateDir: filepath.Join(opts.StateDir, "cosigner"),
		Source: opts.Sources[0], Submit: j.submit, Now: opts.Now, Logger: opts.Logger,
	}, j.keyPath, formats.RoleAuditor, j.protect)
	return func(ctx context.Context) error {
		result, err := c.Poll(ctx)
		if result.Outcome == cosign.Signed {
			opts.Logger.Info("signed", "release", result.Release)
		}
		return err
	}, err
}
