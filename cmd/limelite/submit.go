package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/tools/submit"
)

func submitCommand() *cobra.Command {
	var policyPath, out string
	var at clock
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "submit --policy FILE --out RECEIPT URL FILE",
		Short: "Hand a publisher a CRL or OCSP response, and get a receipt",
		Long: `Hand limelite serve a CRL of one of its issuers, or an OCSP response that revokes.
The receipt is the log's promise that no release will answer good for what that
revokes, until its nextUpdate. limelite audit --receipt holds the log to it.`,
		Example: "  limelite submit --policy policy --out ca.receipt https://example.com/revocations ca.crl",
		Args:    cobra.ExactArgs(2),
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	pathFlag(cmd, &out, "out", "the `file` that gets the receipt")
	require(cmd, "policy", "out")
	durationFlag(cmd, &wait, "wait", time.Minute, "how long to go on trying while the publisher is busy")
	at.register(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := public.CheckURL(args[0]); err != nil {
			return err
		}
		policy, _, err := datadir.ReadPolicy(policyPath)
		if err != nil {
			return err
		}
		in, err := submit.ReadInput(cmd.Context(), args[1])
		if err != nil {
			return err
		}
		server := submit.Server{URL: args[0], Policy: policy, Client: public.Client(nil), Now: at.now}
		r, file, err := server.Submit(cmd.Context(), in, wait)
		if err != nil {
			return err
		}
		if err := durable.Write(out, file, 0o644); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s has promised, for releases dated from %s until %s\n", r.Origin, r.Time.Format(time.RFC3339), in.Until.UTC().Format(time.RFC3339))
		return nil
	}
	return cmd
}

// watchCRLs submits a CA's CRLs until stop is called. It runs beside the cosigner, so
// that nothing which befalls it can delay a signature.
func watchCRLs(ctx context.Context, config cosign.Config, ca cosign.CA, interval time.Duration) (stop func(), _ error) {
	client := public.Client(nil)
	source, err := public.Open(config.Source, client)
	if err != nil {
		return nil, err
	}
	w := &submit.Watcher{
		Server: submit.Server{URL: cmp.Or(config.Submit, config.Source), Policy: config.Policy, Client: client, Now: config.Now},
		Source: source, Issuers: ca.Issuers, Paths: ca.Paths, Dir: filepath.Join(config.StateDir, "receipts"), Logger: config.Logger,
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { w.Run(ctx, interval) })
	return func() {
		cancel()
		running.Wait()
	}, nil
}

// readReceipts reads and verifies receipts. Of a folder it takes the files named *.receipt.
func readReceipts(policy *formats.Policy, paths []string) (receipts [][]byte, _ error) {
	for _, path := range paths {
		names := []string{path}
		if entries, err := os.ReadDir(path); err == nil {
			names = nil
			for _, e := range entries {
				if filepath.Ext(e.Name()) == ".receipt" {
					names = append(names, filepath.Join(path, e.Name()))
				}
			}
		}
		for _, name := range names {
			file, err := os.ReadFile(name)
			if err != nil {
				return nil, err
			}
			if _, err := promise.Open(policy, file); err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			receipts = append(receipts, file)
		}
	}
	return receipts, nil
}
