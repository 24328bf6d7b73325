package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func auditCommand() *cobra.Command {
	var (
		opts           auditor.Options
		job            auditJob
		policyPath, ct string
		issuers        []string
		receipts       []string
		at             clock
		asJSON         bool
	)
	cmd := &cobra.Command{
		Use:   "audit --policy FILE [--at T] [--inputs PATH] [--receipt FILE]... [--evidence DIR] SOURCE...",
		Short: "Verify a whole log, and rebuild every filter from its inputs",
		Long: `Verify a whole log, judge its inputs again, rebuild every filter and delta, and
compare the bytes. Several sources are views of one log, and must agree with each
other and with what the policy's witnesses have seen.

The exit status is 0 if the log is clean, 1 if there was misbehaviour, and 3 if
something could not be checked.`,
		Example: `  limelite audit --policy policy --evidence evidence/ https://example.com/revocations
  limelite audit --policy policy --state audit/ --watch --metrics :9090 https://example.com/revocations`,
		Args: cobra.MinimumNArgs(1),
	}
	pathFlag(cmd, &policyPath, "policy", "the policy `file`")
	require(cmd, "policy")
	pathFlag(cmd, &opts.EvidenceDir, "evidence", "a `folder` that gets a file for each finding that can be proved")
	pathFlag(cmd, &opts.StateDir, "state", "a `folder` to resume from, with a cache of blobs")
	f := cmd.Flags()
	f.StringArrayVar(&issuers, "issuer", nil, "audit only this issuer: a certificate `file`, or 64 hex digits")
	f.StringArrayVar(&opts.Inputs, "inputs", nil, "a file or `folder` with your own copies of CRLs and OCSP responses")
	f.StringArrayVar(&receipts, "receipt", nil, "hold the log to this receipt: a `file`, or a folder of them")
	f.BoolVar(&opts.FetchCRLs, "fetch", false, "fetch your own copies of the CRLs that the log names")
	durationFlag(cmd, &opts.MaxLag, "max-lag", 24*time.Hour, "how old a copy of yours may be without being in the release")
	f.StringVar(&ct, "ct", "", "read the CT logs again: all, or a sample of this `number` of entries of each")
	f.BoolVar(&opts.AllowPrivate, "allow-private", false, "let --fetch and --ct reach loopback and private addresses")
	f.BoolVar(&opts.NoWitnesses, "no-witnesses", false, "do not ask the policy's witnesses what they have seen")
	f.StringVar(&opts.Webhook, "webhook", "", "a `URL` that is sent each new finding as JSON")
	job.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if opts.Policy, _, err = datadir.ReadPolicy(policyPath); err != nil {
			return err
		}
		if opts.Issuers, err = readIssuers(cmd, issuers...); err != nil {
			return err
		}
		if opts.Receipts, err = readReceipts(opts.Policy, receipts); err != nil {
			return err
		}
		if opts.MaxLag == 0 {
			return errors.New("--max-lag must be above zero")
		}
		if ct == "all" {
			opts.CTSample = auditor.AllEntries
		} else if opts.CTSample, err = strconv.Atoi(ct); ct != "" && (err != nil || opts.CTSample < 1) {
			return errors.New("--ct takes all, or a number of entries")
		}
		opts.Sources, opts.Now, opts.Logger = args, at.now, logger(cmd.ErrOrStderr(), job.watch)
		return job.run(cmd, opts, func(r *auditor.Report) error {
			if asJSON {
				return printJSON(cmd.OutOrStdout(), struct {
					Verdict auditor.Verdict `json:"verdict"`
					*auditor.Report
				}{r.Verdict(), r})
			}
			printAudit(cmd.OutOrStdout(), r, len(issuers) > 0)
			return nil
		})
	}
	return cmd
}

func printAudit(w io.Writer, r *auditor.Report, limited bool) {
	checked := fmt.Sprintf("%d filters and deltas match their rebuild", r.Rebuilt)
	if limited {
		checked = "only the answers for the issuers given were checked"
	}
	fmt.Fprintf(w, "%s: %s has %s (%d sealed) in %d entries; %s\n", r.Verdict(), r.Origin, count(r.Releases, "release"), r.Sealed, r.Entries, checked)
	for _, f := range r.Findings {
		fmt.Fprintln(w, "finding", f)
		switch {
		case f.Evidence != "":
			fmt.Fprintln(w, "  evidence:", f.Evidence)
		case f.Provable:
			fmt.Fprintln(w, "  this can be proved: --evidence writes the file")
		default:
			fmt.Fprintln(w, "  this rests on the auditor's word: anyone can repeat the audit")
		}
	}
	for _, f := range r.Inconclusive {
		fmt.Fprintln(w, "inconclusive", f)
	}
	for _, f := range r.Notes {
		fmt.Fprintln(w, "note", f)
	}
}
